"""Write the report on a folder of runs and evaluations."""

from collections.abc import Sequence
from pathlib import Path

from adr.errors import UserError, unknown
from adr.reporting.chapter import Chapter
from adr.reporting.labels import Labels
from adr.reporting.page import Page
from adr.reporting.parameters import check_parameter
from adr.reporting.run_records import by_env, read_runs
from adr.reporting.settings import ReportSettings
from adr.reporting.style import Style, assign_colours
from adr.reporting.variants import without_repeats


def _check(settings: ReportSettings, chapters: Sequence[Chapter]) -> None:
    """Refuse a name that no chapter knows, before anything is written."""
    if settings.baseline is not None and not any(chapter.baseline() for chapter in chapters):
        labels = [variant.label for chapter in chapters for variant in chapter.variants]
        raise unknown("baseline", settings.baseline, labels, most=20)
    metrics = dict.fromkeys(name for chapter in chapters for name in chapter.metrics)
    for name in settings.metrics:
        if name not in metrics:
            raise unknown("metric", name, metrics)
    Labels(settings.labels).check(name for chapter in chapters for name in chapter.names())
    if settings.under is not None and not settings.against:
        raise UserError("under= chooses the episodes for against=. Add against=, or drop it.")
    flights = [each for chapter in chapters for each in chapter.flights]
    recorded = list(dict.fromkeys(name for chapter in chapters for name in chapter.parameter_names))
    for name in settings.against:
        check_parameter(name, settings.under, flights, recorded)


def write_report(root: Path, folder: Path, settings: ReportSettings) -> str:
    """Write the report on what lies below `root` into `folder`, and return the lines to print."""
    runs, evaluations, left_out = read_runs(root)
    runs, repeats = without_repeats(runs)
    left_out += repeats
    trained, evaluated = by_env(runs), by_env(evaluations)
    chapters = {env: Chapter(trained.get(env, []), evaluated.get(env, []), settings) for env in trained | evaluated}
    _check(settings, list(chapters.values()))
    colours = assign_colours([each.label for each in chapter.flights] for chapter in chapters.values())
    page, style = Page(folder), Style(colours, settings.width, Labels(settings.labels))
    if left_out:
        page.chapter("Runs left out", "")
        caption = "Runs that are unfinished, pruned, repeated or unreadable. No figure below includes them."
        page.table("left_out", left_out, caption)
    with style.applied():
        for env, chapter in chapters.items():
            page.chapter(f"Task: {env}", f"{env}_" if len(chapters) > 1 else "")
            chapter.write(page, style)
    summary = f"{len(runs)} finished runs" + (f" and {len(evaluations)} evaluations" if evaluations else "")
    summary += f"; {len(left_out)} unfinished, pruned, repeated or unreadable." if left_out else "."
    return f"{summary}\nReport: {page.write(f'Study report: {root.resolve().name}', summary)}"
