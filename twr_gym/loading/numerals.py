"""Numbers as people and programs write them: decimal commas, grouped digits, 1+2i, -Inf."""

import re
from typing import Any

import numpy as np

from twr_gym.loading.options import FileProblem, option
from twr_gym.loading.sheets import Sheet

_SPELLINGS = str.maketrans({"−": "-", "–": "-", "∞": "inf", "’": "'", "\u00a0": " ", "\u202f": " "})
_DIGITS_AND_MARKS = re.compile(r"[\d.,]*[.,][\d.,]*(?:e)?", re.IGNORECASE)
_GROUPED = {mark: re.compile(rf"[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+") for mark in ".,"}
_THOUSANDS = {
    decimal: re.compile(rf"(?<![\d.,])[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+(?!\d)")
    for decimal, group in (".,", ",.")
}


def decimal_mark(sheet: Sheet, names: list[str]) -> str:
    """The mark that the columns prove. A value such as 1,234 proves nothing."""
    proofs: dict[str, str] = {}
    doubts: dict[str, str] = {}
    for name in names:
        for line, cell in zip(sheet.lines, sheet.columns[name], strict=True):
            for digits in _DIGITS_AND_MARKS.findall(cell) if isinstance(cell, str) else ():
                mark = "." if digits.rfind(".") > digits.rfind(",") else ","
                found = doubts if _GROUPED[mark].fullmatch(digits) else proofs
                if mark not in found:
                    found[mark] = f"line {line} has {cell!r:.40}"
    if len(proofs) == 2:
        raise FileProblem(f"{proofs['.']} and {proofs[',']}; use one decimal mark throughout.")
    doubt = doubts.get(",") or (doubts.get(".") if sheet.semicolons else None)
    if not proofs and doubt:
        raise FileProblem(
            f"{doubt}, where the mark may be a decimal one or part the thousands. Name the "
            f"decimal mark with {option('decimal')}."
        )
    return next(iter(proofs), ".")


def column_numbers(sheet: Sheet, name: str, decimal: str) -> np.ndarray:
    """Complex, if any cell is written so."""
    numbers = []
    for line, cell in zip(sheet.lines, sheet.columns[name], strict=True):
        try:
            numbers.append(_number(cell, decimal, in_db=name == "gain_db"))
        except (TypeError, ValueError, OverflowError):
            found = "is empty" if cell == "" else f"is {cell!r:.40}"
            raise FileProblem(f"{name} on line {line} {found}; it must be a number.") from None
    return np.array(numbers)


def _number(cell: Any, decimal: str, in_db: bool) -> float | complex:
    if not isinstance(cell, str):
        if isinstance(cell, bool):
            raise TypeError
        return float(cell)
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
