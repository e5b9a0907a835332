"""Files with bytes cut out, put in or changed."""

from hypothesis import strategies as st

_TOKENS = [b",", b";", b'"', b"\n", b"\r", b"\0", b"-", b".", b"1e999", b"nan", b"\xff", b"9" * 30]


@st.composite
def mangled(draw, content):
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.integers(0, len(content)))
        stop = start + draw(st.sampled_from([0, 1, 5, 10**9]))
        inserted = draw(st.sampled_from(_TOKENS) | st.binary(max_size=3))
        content = content[:start] + inserted + content[stop:]
    return content
