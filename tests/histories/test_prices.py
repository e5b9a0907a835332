from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings

from lookahead_gym import read_prices
from tests.support.mangling import mangled

TIMES = [datetime(2024, 2, 12) + timedelta(hours=h) for h in range(48)]
PRICES = [round(53.17 * h - 100, 2) for h in range(48)]


def export(row, header="time,price", order=slice(None)):
    return "\n".join([header, *[row(*pair) for pair in zip(TIMES, PRICES, strict=True)][order]])


def european(price):
    return f"{price:,.2f}".translate(str.maketrans(",.", ".,"))


def read(tmp_path, content, **arguments):
    (tmp_path / "p.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return read_prices(tmp_path / "p.csv", **arguments)


CLEAN = export(lambda t, p: f"{t},{p}")
HOUR = timedelta(hours=1)
HABITS = {
    "newest first": export(lambda t, p: f"{t},{p}", order=slice(None, None, -1)),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "german": export(
        lambda t, p: f"{t:%d.%m.%Y};{t:%H:%M};{european(p)}", "Datum;Anfang;Preis [€/MWh]"
    ).encode("cp1252"),
    "intervals": export(
        lambda t, p: f'"{t:%d/%m/%Y %H:%M} - {t + HOUR:%d/%m/%Y %H:%M}","{p}","EUR"',
        '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency"',
    ),
    "american": export(lambda t, p: f'{t:%m/%d/%Y %I:%M %p},"${p:,.2f}",5', "Time,LMP,Load"),
    "titles": "Day-ahead market\nExported;2024-05-01\n\n"
    + CLEAN.replace(",", ";")
    + "\n\nSource: x",
    "offsets": export(lambda t, p: f"{t + HOUR:%Y-%m-%dT%H:%M}+01:00|{p}", "time|price"),
    "unix": export(lambda t, p: f"{t.replace(tzinfo=UTC).timestamp():.0f},{p}", "timestamp,price"),
    "full-width signs": CLEAN.replace(",-100.0", ",\uff0d\uff11\uff10\uff10\uff0e\uff10"),
    "no header": CLEAN.partition("\n")[2],
}


@pytest.mark.parametrize("habit", HABITS)
def test_a_portal_s_habit_reads_as_the_clean_file(tmp_path, habit):
    history = read(tmp_path, HABITS[habit])
    assert (history.times.tolist(), history.prices.tolist()) == (TIMES, PRICES)


@pytest.mark.parametrize(
    "placeholder", ["", "-", "N/A", "n/e", "NaN", "#DIV/0!", "#WERT!", "#NAME?"]
)
def test_a_placeholder_is_a_missing_price(tmp_path, placeholder):
    with pytest.warns(UserWarning, match="left out for a missing value: 2024-02-12T05:00"):
        history = read(tmp_path, CLEAN.replace(f",{PRICES[5]}\n", f",{placeholder}\n"))
    assert history.prices.tolist() == PRICES[:5] + PRICES[6:]


def test_the_hour_that_clocks_repeat_keeps_both_prices(tmp_path):
    rows = [f"2024-10-27 0{h}:00,{p}" for p, h in enumerate([0, 1, 2, 2, 3])]
    with pytest.warns(UserWarning, match="guessed to repeat 2024-10-27T02:00; pass timezone="):
        assert read(tmp_path, "\n".join(["time,price", *rows])).prices.tolist() == [0, 1, 2, 3, 4]


@pytest.mark.parametrize(
    ("content", "message", "answer", "first"),
    [
        (
            export(lambda t, p: f"{t},{p},1", "time,Price A,Price B"),
            "'Price A', 'Price B'",
            {"price_column": "Price B"},
            1,
        ),
        (
            export(lambda t, p: f"{t},N,{p}\n{t},S,2", "time,Area,price"),
            "Area of N, S",
            {"where": {"Area": "S"}},
            2,
        ),
        (
            "time,price\n01/02/2024 00:00,3\n02/01/2024 00:00,4",
            "day_first=True",
            {"day_first": True},
            4,
        ),
        ("time;price\n2024-01-01 00:00;1.500", "1.5 or 1500", {"decimal": ","}, 1500),
    ],
)
def test_an_ambiguity_lists_its_candidates(tmp_path, content, message, answer, first):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, content)
    assert read(tmp_path, content, **answer).prices[0] == first


@pytest.mark.parametrize(
    ("old", "new", "line"),
    [
        ("59.51", "5x.51", 5),
        ("2024-02-12 03", "2024-02-32 03", 5),
        ("-100.0", "DIV/0", 2),
        ("2398.99", "about 9", 49),
    ],
)
def test_a_bad_cell_is_reported_with_its_line(tmp_path, old, new, line):
    with pytest.raises(ValueError, match=f"line {line}:"):
        read(tmp_path, CLEAN.replace(old, new))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@given(content=mangled(CLEAN[:200].encode()) | mangled(HABITS["german"][:200]))
@settings(max_examples=300)
def test_a_mangled_file_is_read_or_refused_by_name(tmp_path, content):
    try:
        history = read(tmp_path, content)
    except ValueError as error:
        assert "p.csv" in str(error)
    else:
        assert np.isfinite(history.prices).all()
        assert history.times.tolist() == sorted(history.times.tolist())


def test_the_danish_year_reads_alike_from_the_export_and_the_clean_file(price_files):
    clean = read_prices(price_files / "dk1_day_ahead_2024.csv")
    assert (len(clean.prices), clean.prices.min(), clean.prices.max()) == (8784, -60.05, 936.28)
    assert clean.prices.mean() == pytest.approx(70.644, abs=5e-4)
    portal = read_prices(
        price_files / "energinet_Elspotprices_2024.csv", "SpotPriceEUR", where={"PriceArea": "DK1"}
    )
    np.testing.assert_array_equal(portal.times, clean.times)
    np.testing.assert_allclose(portal.prices, clean.prices, rtol=0, atol=0.00501)


def test_the_australian_file_is_stamped_at_interval_ends(price_files):
    history = read_prices(price_files / "aemo_PRICE_AND_DEMAND_202407_SA1.csv")
    assert (len(history.prices), history.stamped_at_end) == (6336, True)
    assert history.prices.mean() == pytest.approx(174.028, abs=5e-4)
