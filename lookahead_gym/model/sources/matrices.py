"""Transition matrices, dense or sparse, in the orders that other toolboxes use."""

import warnings
from typing import Any

import numpy as np
from scipy import sparse

from lookahead_gym._base import checks
from lookahead_gym.model.outcomes import check_size
from lookahead_gym.model.sources.listing import padded


def read_matrices(
    P: Any, R: Any, actions_first: bool | None, pairs: tuple[Any, Any], allowed: Any
) -> dict[str, Any]:
    """Convert matrices to tables that list each state-action pair's possible next states."""
    if actions_first is not None:
        actions_first = checks.flag("actions_first", actions_first)
    if any(each is not None for each in pairs):
        rows, pair_numbers, shape, pay = _of_pairs(P, R, *pairs)
    else:
        rows, pair_numbers, shape, pay = _of_all_pairs(P, R, actions_first)
    listed = sparse.coo_array(sparse.csr_array(rows).sorted_indices())
    listed.sum_duplicates()
    listed.eliminate_zeros()
    row, next_state = listed.coords
    rewards = np.asarray(pay[row] if pay.ndim == 1 else pay[row, next_state], float).ravel()

    mask = np.zeros(shape, bool)
    barred = np.isneginf(pay if pay.ndim == 1 else np.ravel(_dense(pay.max(axis=1))))
    barred[row[np.isneginf(rewards)]] = True
    mask.reshape(-1)[pair_numbers] = ~barred
    if allowed is not None:
        if np.shape(allowed) != shape:
            raise ValueError(f"allowed must have shape [S, A] {shape}, not {np.shape(allowed)}")
        mask &= checks.index_array("allowed", allowed, 0, 1).astype(bool)
    kept = mask.reshape(-1)[pair_numbers[row]]
    for name, values in (("P", listed.data), ("R", rewards)):
        if (i := checks.first(kept & ~np.isfinite(values))) is not None:
            s, a = divmod(pair_numbers[row[i]], shape[1])
            found = "NaN" if np.isnan(values[i]) else values[i]
            raise ValueError(f"{name} is {found} for state {s}, action {a}; it must be finite")
    owners = pair_numbers[row[kept]]
    tables = padded(owners, shape, listed.data[kept], next_state[kept], rewards[kept])
    return tables | {"allowed": mask}


def _of_pairs(P: Any, R: Any, s_indices: Any, a_indices: Any) -> tuple[Any, ...]:
    """Read QuantEcon's form, with one row per listed state-action pair.

    Returns the rows of probabilities, each row's flat index s·A + a, the shape (S, A), and the
    rewards: one per row, or one per row and next state.
    """
    if s_indices is None or a_indices is None:
        raise ValueError("state-action pairs need both s_indices and a_indices")
    rows = _matrix("P", P)
    pay = _matrix("R", R)
    if rows.ndim != 2 or pay.shape not in (rows.shape[:1], rows.shape):
        raise ValueError(
            f"for state-action pairs P must have shape [L, S] and R [L], not {rows.shape} "
            f"and {pay.shape}"
        )
    s = checks.index_array("s_indices", s_indices, 0, rows.shape[1] - 1)
    a = checks.index_array("a_indices", a_indices, 0, 2**31 - 1)
    if not s.shape == a.shape == rows.shape[:1] or not s.size:
        raise ValueError(f"s_indices and a_indices must each have shape [L] {rows.shape[:1]}")
    shape = rows.shape[1], int(a.max()) + 1
    check_size(*shape)
    pairs = s.astype(np.int64) * shape[1] + a
    distinct, counts = np.unique(pairs, return_counts=True)
    if (counts > 1).any():
        pair = distinct[counts > 1][0]
        raise ValueError(
            f"the pair of state {pair // shape[1]} and action {pair % shape[1]} is listed twice"
        )
    return rows, pairs, shape, pay


def _of_all_pairs(P: Any, R: Any, actions_first: bool | None) -> tuple[Any, ...]:
    """Read matrices that have every state-action pair. The results are those of `_of_pairs`."""
    given, rows = _stacked("P", P)
    fits = {False: given[0] == given[-1], True: given[-2:] == given[-1:] * 2}
    if actions_first is None and len(given) == 3:
        actions_first = fits[True] and (sparse.issparse(rows) or not fits[False])
        if all(fits.values()) and given[0] > 1 and not sparse.issparse(rows):
            warnings.warn(
                f"P has shape {given}, which does not tell its order, and is read as [S, A, "
                "S]; pass "
                "actions_first=False to confirm that, or True for pymdptoolbox's [A, S, S]",
                stacklevel=4,
            )
    if len(given) != 3 or 0 in given or not fits[bool(actions_first)]:
        raise ValueError(
            f"P must have shape [S, A, S], or [A, S, S] with actions_first=True, not {given}; "
            "for state-action pairs pass s_indices and a_indices"
        )
    shape = given[1::-1] if actions_first else given[:2]
    check_size(*shape)
    numbers = np.arange(shape[0] * shape[1]).reshape(shape)
    pairs = (numbers.T if actions_first else numbers).ravel()
    found, pay = _stacked("R", R)
    if found == shape[:1]:
        pay = pay[pairs // shape[1]]
    elif found == shape or found == given[:2]:
        pay = _dense(pay).ravel()[pairs if found == shape else ...]
    elif found != given:
        raise ValueError(f"R must have shape {shape}, {shape[:1]} or {given}, not {found}")
    return rows, pairs, shape, pay


def _stacked(name: str, given: Any) -> tuple[tuple[int, ...], Any]:
    """The shape of the given matrices, and the same with the first two of three axes merged."""
    is_list = isinstance(given, list | tuple) or getattr(given, "dtype", None) == np.dtype(object)
    if is_list and any(map(sparse.issparse, given)):
        parts = [sparse.csr_array(_matrix(name, each)) for each in given]
        if len(shapes := {part.shape for part in parts}) > 1:
            raise ValueError(f"the matrices of {name} differ in shape: {checks.some(shapes)}")
        return (len(parts), *parts[0].shape), sparse.vstack(parts, "csr")
    array = _matrix(name, list(given) if is_list else given)
    is_stacked = array.ndim == 3 and array.size
    return array.shape, array.reshape(-1, array.shape[2]) if is_stacked else array


def _matrix(name: str, given: Any) -> Any:
    if sparse.issparse(given):
        check_size(given.nnz)
        return sparse.csr_array(given, dtype=float)
    # A dense table is mostly zeros, so it may be some times larger than what is kept of it.
    check_size(getattr(given, "size", 0) // 16)
    return checks.numeric_array(name, given).astype(float, copy=False)


def _dense(matrix: Any) -> np.ndarray:
    return matrix.toarray() if sparse.issparse(matrix) else matrix
