"""Answers properties one after another, so that whatever stops one of them costs no earlier result."""

from collections.abc import Callable, Sequence

from sgps_storm.base.errors import LimitError, SgpsError
from sgps_storm.cli import printing
from sgps_storm.cli.failures import fail, failure_fields, show
from sgps_storm.cli.printing import Record
from sgps_storm.cli.supervisor import Standing, leave_word
from sgps_storm.language import Property, Unreadable

Answer = tuple[Record, list[str]]
"""With the lines that show it."""

_WIDEST_COLUMN = 72


def answer_each(
    queries: Sequence[Property | Unreadable],
    answer: Callable[[Property], Answer],
    as_json: bool,
    *,
    compact: bool = False,
    size: printing.Size | None = None,
) -> int:
    """Returns the exit status. With `compact`, the first line of each answer is its value, which stands in a table."""
    headings, status = list(map(printing.heading, queries)), 0
    records: list[Record] = []
    titles = list(map(printing.title, headings))
    width = max((len(title) for title in titles if len(title) <= _WIDEST_COLUMN), default=0)
    is_lone = len(queries) == 1
    leave_word(Standing(open_headings=headings if as_json else None))
    for query, heading, title in zip(queries, headings, titles, strict=True):
        leave_word(Standing(title, finished=records[-1] if records else None))
        try:
            if isinstance(query, Unreadable):
                raise query.error
            record, lines = answer(query)
        except (SgpsError, MemoryError) as failure:
            error = failure if isinstance(failure, SgpsError) else LimitError("out of memory.")
            if is_lone and not isinstance(error, LimitError):
                raise
            status = max(status, fail(f"{title}: {error}", error.exit_status))
            records.append(heading | failure_fields(error))
            continue
        records.append(record)
        if as_json:
            continue
        if is_lone or not compact:
            first = [f"  value    {lines[0]}"] if compact else lines[:1]
            show("\n".join([title, *first, *lines[1:], *(printing.work_lines(records) if is_lone else [])]))
        else:
            show("\n".join([f"{title:{width}}  {lines[0]}", *lines[1:]]))
    leave_word(Standing(finished=records[-1] if records else None))
    if as_json and not (is_lone and status and "so_far" not in records[0]):
        printing.print_json(records)
    elif not is_lone and any("stats" in record for record in records):
        show("\n".join(["", *printing.work_lines(records, size)]))
    return status
