"""Text that a spreadsheet shows, and never runs."""

_FORMULA_STARTS = ("=", "+", "-", "@", "\uff1d", "\uff0b", "\uff0d", "\uff20")  # The last four are full-width.


def safe_cell(text: str) -> str:
    """`text`, after an apostrophe if it could be taken for a formula. Write numbers as numbers, not through this.

    >>> safe_cell("=1+1"), safe_cell(" @home"), safe_cell("a=b")
    ("'=1+1", "' @home", 'a=b')
    """
    is_risky = text.startswith(("\t", "\r", "\n")) or text.lstrip().startswith(_FORMULA_STARTS)
    return f"'{text}" if is_risky else text
