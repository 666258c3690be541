"""The manual names all that a user can depend on, its generated pages are current, and its links work."""

import re
import tomllib
from pathlib import Path
from typing import Annotated, get_args

import pytest
import typer
from pydantic import Field

import slipwatch
from benchmarks import validation
from docs import generate
from slipwatch.core.catalog.screening import Reason
from slipwatch.monitor.alerts.alert import FIELDS
from slipwatch.monitor.analyses.changes.analysis import POINT_FIELDS
from slipwatch.monitor.analyses.scan.analysis import transient_table
from slipwatch.monitor.analyses.slip.cells import EPISODE_FIELDS, WINDOW_FIELDS
from slipwatch.monitor.analyses.trends.results import NODE_FIELDS, VERDICTS
from slipwatch.monitor.cli.main import app
from slipwatch.monitor.detectors.base import Panel
from slipwatch.monitor.feeds import FEED_KINDS
from slipwatch.monitor.feeds.waveforms import SOURCE_KINDS
from slipwatch.monitor.fields import Seconds, Section
from slipwatch.monitor.settings.notify import AlertKind
from slipwatch.monitor.settings.presets import preset_names
from slipwatch.monitor.settings.schema import Config
from slipwatch.monitor.web.metrics import metric_help

ROOT = Path(__file__).resolve().parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]


def config_keys(section=Config):
    """Yield every key of a settings class, and of the classes inside it."""
    for key, field in section.model_fields.items():
        yield key
        for inner in generate.sections_in(field.annotation):
            yield from config_keys(inner)


NAMES = {
    "reference/config.md": [*config_keys(), *preset_names(), *FEED_KINDS, *SOURCE_KINDS],
    "reference/commands.md": list(typer.main.get_command(app).commands),
    "reference/results.md": [
        *transient_table([]),
        *slipwatch.__all__,
        *POINT_FIELDS,
        *NODE_FIELDS,
        *VERDICTS,
        *EPISODE_FIELDS,
        *WINDOW_FIELDS,
    ],
    "reference/alerts.md": [*FIELDS, *get_args(AlertKind)],
    "reference/metrics.md": [*metric_help(), "step_duration_seconds"],
    "reference/feeds.md": list(FEED_KINDS),
    "reference/waveform-sources.md": list(SOURCE_KINDS),
    "reference/data-quality.md": list(Reason),
    "reference/daemon.md": [name for name in Panel.__annotations__ if name not in ("latest", "facts")],
    "how-to/runbook.md": [
        *get_args(AlertKind),
        *re.findall(r"alert: (\w+)", (ROOT / "deploy/prometheus/rules.yml").read_text()),
    ],
}


def prose(page):
    """Return a page's text without its code blocks."""
    return re.sub(r"(?ms)^```.*?^```", "", page.read_text())


def quoted_words(page):
    return set(re.findall(r"[\w-]+", " ".join(re.findall(r"`([^`\n]+)`", prose(page)))))


def links(page):
    """Yield the file and the anchor, which may be empty, of each of a page's local links."""
    for target in re.findall(r"\]\(([^):]+)\)", prose(page)):
        path, _, anchor = target.partition("#")
        yield (page.parent / path).resolve() if path else page, anchor


def anchors(page):
    """Return the anchors that GitHub gives a page's headings."""
    headings = re.findall(r"(?m)^#+ (.+)$", prose(page))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def recorded_rows(name):
    """Return the cells of each table row in a benchmark's recorded result, headings included."""
    lines = (validation.RESULTS / f"{name}.md").read_text().splitlines()
    return [[cell.strip() for cell in line.strip("|").split("|")] for line in lines if line.startswith("| ")]


@pytest.mark.parametrize("page", NAMES)
def test_every_name_is_documented(page):
    assert set(NAMES[page]) - quoted_words(DOCS / page) == set()


def test_every_table_is_documented(store):
    with store.reading() as db:
        tables = {name for name in db.table_names() if not name.startswith("_")}
    assert tables - quoted_words(DOCS / "reference/database.md") == set()


def test_every_layer_is_documented():
    contract = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"]["contracts"][0]
    layers = set(re.findall(r"\w+", " ".join(contract["layers"])))
    assert layers - quoted_words(DOCS / "development.md") == set()


def test_generated_pages_are_current():
    stale = [page.name for page, text in generate.pages().items() if page.read_text() != text]
    assert not stale, "run `python -m docs.generate`"


class Example(Section):
    radius_km: Annotated[float, Field(gt=0, le=50)] = 2.5
    """The radius, above 0 and at most 50 km."""
    every: Seconds = 7200.0
    """The time between
    polls."""
    undescribed: int = 1


def test_a_key_gets_its_type_limits_and_default_from_the_model():
    assert generate.key_row(Example, "radius_km") == ("`radius_km`", "(0, 50]", "`2.5`", "The radius, in km.")
    assert generate.key_row(Example, "every") == ("`every`", "duration", '`"2h"`', "The time between polls.")


def test_a_key_with_no_description_is_refused():
    with pytest.raises(generate.UndocumentedError, match="undescribed"):
        generate.key_row(Example, "undescribed")


def test_an_option_with_no_description_is_refused(monkeypatch):
    example = typer.Typer(add_completion=False)
    example.callback()(lambda: None)

    @example.command()
    def count(limit: int = 1):
        """Count something."""

    monkeypatch.setattr(generate, "app", example)
    with pytest.raises(generate.UndocumentedError, match="--limit"):
        generate.command_reference()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_to_a_file_and_a_heading(page):
    for target, anchor in links(page):
        assert target.exists()
        assert not anchor or anchor in anchors(target), f"{target.name} has no heading #{anchor}"


def test_the_index_lists_every_page_and_every_figure_is_shown():
    listed = {target for target, _ in links(DOCS / "index.md")}
    assert set(PAGES) - listed == {ROOT / "README.md", DOCS / "index.md"}
    linked = {target for page in PAGES for target, _ in links(page)}
    assert set((DOCS / "figures").iterdir()) - linked == set()


def test_the_validation_page_shows_every_benchmark_and_every_result():
    shown = set(validation.PLACEHOLDER.findall(validation.TEMPLATE.read_text()))
    assert shown == {path.stem for path in validation.RESULTS.iterdir()}
    assert shown >= set(validation.BENCHMARKS)


def test_the_readme_agrees_with_the_validation_page():
    heading, *catalogs = recorded_rows("false-alarms")
    rates = [float(row[heading.index("Target 0.2")]) for row in catalogs]
    detected = {row[0]: float(row[1].partition("%")[0]) for row in recorded_rows("power")[1:4]}
    episodes = {row[0]: row[1].removesuffix(" h") for row in recorded_rows("episodes")}
    matched = {row[1]: row[2].split()[-1] for row in recorded_rows("ridgecrest") if row[0] == "four stations"}
    claims = [
        f"{min(rates):.2f} to {max(rates):.2f} times a year",
        f"{detected['5']:.0f}% of planted transients of 5 events, and {detected['10']:.0f}% of those of 10",
        f"after {episodes['Boso 1996: delay']} and {episodes['Boso 2024: delay']} hours",
        f"raises {episodes['Tohoku 2011, the whole box: notices in 366 days']} alerts in the 366 days",
        f"{matched['7 July']} of the m ≥ 2 Ridgecrest aftershocks of 7 July 2019, and {matched['4 July']} on 4 July",
        f"Cahuilla swarm at its {episodes['Cahuilla'].removeprefix('event ')}",
        "earthquake at its " + episodes["L'Aquila foreshocks"].removeprefix("event "),
        "no blind test",
    ]
    readme = " ".join((ROOT / "README.md").read_text().split())
    assert [claim for claim in claims if claim not in readme] == []


def test_a_benchmark_is_recorded_only_if_it_succeeds(tmp_path, monkeypatch):
    (tmp_path / "benchmarks").mkdir()
    (tmp_path / "benchmarks/__init__.py").touch()
    (tmp_path / "benchmarks/good.py").write_text("print('42 events')")
    (tmp_path / "benchmarks/bad.py").write_text("print('half'); raise SystemExit(1)")
    (tmp_path / "bad.md").write_text("an earlier result")
    (tmp_path / "template.md").write_text("{{good}}\n\n{{bad}}\n")
    monkeypatch.setattr(validation, "ROOT", tmp_path)
    monkeypatch.setattr(validation, "RESULTS", tmp_path)
    monkeypatch.setattr(validation, "TEMPLATE", tmp_path / "template.md")
    monkeypatch.setattr(validation, "PAGE", tmp_path / "page.md")
    monkeypatch.setattr(validation, "BENCHMARKS", {"bad": "bad", "good": "good"})
    monkeypatch.setattr("sys.argv", ["validation"])
    with pytest.raises(SystemExit, match="bad"):
        validation.main()
    page = (tmp_path / "page.md").read_text()
    assert page.endswith(f"{validation.describe_hardware()}.*\n\n42 events\n\nan earlier result\n")
