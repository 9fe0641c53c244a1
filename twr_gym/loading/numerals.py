"""Numbers as people and programs write them: decimal commas, grouped digits, 1+2i, -Inf."""

import contextlib
import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from twr_gym.loading.faults import DROP_THEM, FileProblem, option

BETWEEN_CELLS = "\0"
# East Asian keyboards type ASCII in these forms.
FULL_WIDTH = {0xFEE0 + code: code for code in range(0x21, 0x7F)}
MISSING = re.compile(r"|[-?]+|#?n/?a|nan|null|none|missing|#[\w/]+[!?]?", re.IGNORECASE)
_SPELLINGS = str.maketrans({"−": "-", "–": "-", "∞": "inf", "’": "'", "\u00a0": " ", "\u202f": " "})
_ENDING_IN = {mark: re.compile(rf"(?<![\d.,])[\d.,]*[{mark}]\d*(?![\d.,])[eE]?") for mark in ".,"}
_GROUPED = {mark: re.compile(rf"[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+") for mark in ".,"}
_THOUSANDS = {
    decimal: re.compile(rf"(?<![\d.,])[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+(?!\d)")
    for decimal, group in (".,", ",.")
}


class Block(NamedTuple):
    """Part of a column.

    Attributes:
        lines: The number of each cell's line in the file.
        cells: Text joined by `BETWEEN_CELLS`, or numbers that pandas has read with `mark`.
    """

    lines: np.ndarray
    cells: str | np.ndarray
    mark: str | None = None


def plain(cell: str) -> str:
    """In lower case, without signs or spaces."""
    return re.sub(r"[\W_]", "", cell.translate(FULL_WIDTH).lower())


def decimal_mark(blocks: Iterable[Block], semicolons: bool) -> str:
    """The mark that the cells prove. A value such as 1,234 proves nothing."""
    proofs: dict[str, str] = {}
    doubts: dict[str, str] = {}
    for lines, cells, used in blocks:
        if not isinstance(cells, str):
            proofs.setdefault(str(used), f"the lines before {lines[0]} have {used!r}")
            continue
        for mark in (mark for mark in ".," if mark not in proofs and mark in cells):
            for digits in _ENDING_IN[mark].finditer(cells):
                found = doubts if _GROUPED[mark].fullmatch(digits[0]) else proofs
                if mark not in found:
                    place = cells.count(BETWEEN_CELLS, 0, digits.start())
                    cell = cells.split(BETWEEN_CELLS)[place].strip()
                    found[mark] = f"line {lines[place]} has {cell!r:.40}"
                if found is proofs:
                    break
    if len(proofs) == 2:
        raise FileProblem(f"{proofs['.']} and {proofs[',']}; use one decimal mark throughout.")
    doubt = doubts.get(",") or (doubts.get(".") if semicolons else None)
    if not proofs and doubt:
        raise FileProblem(
            f"{doubt}, where the mark may be a decimal one or part the thousands. Name the "
            f"decimal mark with {option('decimal')}."
        )
    return next(iter(proofs), ".")


def column_numbers(
    blocks: list[Block], name: str, decimal: str, may_miss: bool | None = None
) -> np.ndarray:
    """Complex, if any cell is written so. `may_miss` is the option, if the file has that."""
    return np.concatenate([_block_numbers(block, name, decimal, may_miss) for block in blocks])


def _block_numbers(block: Block, name: str, decimal: str, may_miss: bool | None) -> np.ndarray:
    lines, cells, _ = block
    if not isinstance(cells, str):
        return cells
    if "_" not in cells and ("." if decimal == "," else ",") not in cells:
        with contextlib.suppress(ValueError):  # Nearly always, all are plain numbers.
            return np.array(cells.replace(",", ".").split(BETWEEN_CELLS), np.float64)
    numbers = []
    for line, cell in zip(lines, map(str.strip, cells.split(BETWEEN_CELLS)), strict=True):
        try:
            numbers.append(number(cell, decimal, in_db=name == "gain_db"))
        except (ValueError, OverflowError):
            if not (may_miss and MISSING.fullmatch(cell)):
                found = f"{name} on line {line} is {repr(cell)[:40] if cell else 'empty'}"
                fix = DROP_THEM if may_miss is False and MISSING.fullmatch(cell) else ""
                raise FileProblem(f"{found}; it must be a number{fix}.") from None
            numbers.append(np.nan)
    return np.array(numbers)


def is_number(cell: str, marks: str = ".,") -> bool:
    for mark in marks:
        with contextlib.suppress(ValueError, OverflowError):
            return not np.isnan(number(cell, mark))
    return False


def number(cell: str, decimal: str, in_db: bool = False) -> float | complex:
    if cell.isascii() and cell.isdigit():
        return float(cell)
    text = cell.translate(_SPELLINGS).lower().lstrip("'")
    text = text.removesuffix("db") if in_db else text
    text = _THOUSANDS[decimal].sub(lambda match: re.sub(r"\D", "", match[0]), text)
    if "_" in text or (decimal == "," and "." in text):
        raise ValueError
    text = re.sub(r"\s*([+-])\s*", r"\1", text.strip()).replace(decimal, ".")
    if text.rstrip(")").endswith(("i", "j")):
        return complex(re.sub(r"\s*\*?[ij](\)?)$", r"j\1", text).replace("+-", "-"))
    return float(text)
