"""Putting a manuscript together from the blocks of a finished report."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from fnmatch import fnmatchcase
from types import SimpleNamespace

from analysis.plots.labels import in_a_row
from analysis.report.blocks import Paragraph, Picture, Table
from analysis.report.manuscript import checklist, outline
from analysis.report.manuscript.outline import Exhibit, Section
from analysis.report.manuscript.parts import Heading, Numbered, Part
from analysis.report.numbers import count, percent1, span
from analysis.report.page import Page
from analysis.report.sections.risk import measure_style
from analysis.studies.assessment import Assessment

_QUOTED_MEASURES = {
    "observed_expected": "the ratio of observed to expected risk",
    "risk_slope": "the calibration slope",
    "auc": "the area under the ROC curve (AUC)",
    "brier": "the Brier score",
}


class Draft:
    """The `parts` of a manuscript in their order, and among them its `numbered` tables and figures.

    Parameters
    ----------
    page : Page
        With all of the report's blocks.
    result : Assessment
    settings : SimpleNamespace
        The run's parameters.
    """

    def __init__(self, page: Page, result: Assessment, settings: SimpleNamespace) -> None:
        self._page = page
        self._result = result
        self._counts: Counter[tuple[type, bool]] = Counter()
        # Where each topic of the checklist is treated.
        self._places: defaultdict[str, list[str]] = defaultdict(list)
        self._supplement: list[Numbered] = []

        self.parts: list[Part] = [Heading(settings.title or "Draft of a manuscript", level=0), *self._notices()]
        self._add_methods()
        self.parts.append(Heading("Results"))
        self._places["results"].append("Results")
        for section in outline.EXTERNAL if result.is_external else outline.INTERNAL:
            self._add_results(section)
        if self._supplement:
            self.parts += [Heading("Supplement", starts_page=True), *self._supplement]
        self._add_checklist(settings)

    @property
    def numbered(self) -> list[Numbered]:
        return [part for part in self.parts if isinstance(part, Numbered)]

    def _notices(self) -> Iterator[Paragraph]:
        if self._page.synthetic:
            text = "These are not real patients, and no result is a clinical finding."
            yield Paragraph("synthetic", text, "Synthetic data.", "notice")
        text = (
            "This is a draft of the methods and results, made from one run of subcal. The checklist at its end shows "
            "what only you can add."
        )
        cautions = len(self._page.blocks.cautions())
        if cautions:
            text += f" The run raised {count(cautions, 'caution')}, which you should read in its report first."
        yield Paragraph("draft", text, "To the authors.", "notice")

    def _add_methods(self) -> None:
        methods = self._paragraphs("methods")
        if methods:
            self.parts += [Heading("Methods"), *methods]
            self._places["methods"].append("Methods")

    def _add_results(self, section: Section) -> None:
        in_main_text = []
        references = []
        for exhibit in section.exhibits:
            found = list(self._number(exhibit))
            if not found:
                continue
            verb = "shows" if len(found) == 1 else "show"
            references.append(f"{in_a_row(each.reference for each in found)} {verb} {exhibit.title}.")
            if exhibit.is_supplement:
                self._supplement += found
            else:
                in_main_text += found

        text = self._opening(section)
        if references or not section.needs_exhibit:
            for name in section.paragraphs:
                text += self._paragraphs(name)
        if references:
            text.append(Paragraph("references", " ".join(references)))
        if text:
            self.parts += [Heading(section.heading, level=2), *text, *in_main_text]

    def _add_checklist(self, settings: SimpleNamespace) -> None:
        purposes = []
        if not self._result.is_external or settings.learning:
            purposes.append(checklist.DEVELOPMENT)
        if self._result.is_external:
            purposes.append(checklist.EVALUATION)
        if settings.cluster or "centres" in self._places:
            self._places["cluster_methods"] = self._places["methods"]
        if "updating" in self._places:
            self._places["updating_methods"] = self._places["methods"]
        self.parts += [Heading("TRIPOD+AI checklist", starts_page=True), checklist.checklist(self._places, purposes)]

    def _matches(self, name: str, pattern: str) -> bool:
        # In the calibration report, the names without the prefix are those of one split's results.
        return fnmatchcase(name, pattern.format(assessed="" if self._result.is_external else "assessed_"))

    def _paragraphs(self, pattern: str) -> list[Paragraph]:
        paragraphs = self._page.blocks.named(Paragraph)
        return [block for name, block in paragraphs.items() if self._matches(name, pattern)]

    def _number(self, exhibit: Exhibit) -> Iterator[Numbered]:
        """The run's blocks for this exhibit, each with the next number of its kind."""
        blocks: dict[str, Table] | dict[str, Picture]
        blocks = self._page.blocks.named(Table) if exhibit.kind is Table else self._page.blocks.named(Picture)
        for name, block in blocks.items():
            if not self._matches(name, exhibit.name):
                continue
            series = (exhibit.kind, exhibit.is_supplement)
            self._counts[series] += 1
            number = f"{'S' if exhibit.is_supplement else ''}{self._counts[series]}"
            caption = f"{_without_title(block.caption, exhibit.title)} {exhibit.note}".strip()
            # A table's caption says so already.
            if isinstance(block, Picture) and self._page.synthetic:
                caption += " Synthetic data."
            block = replace(block, caption=caption)
            numbered = Numbered(number, exhibit.topic, exhibit.title, block)
            self._places[exhibit.topic].append(numbered.reference)
            yield numbered

    def _opening(self, section: Section) -> list[Paragraph]:
        """What a paper says in words, where the report has only a table."""
        if section is outline.PATIENTS and "cohort" in self._page.summary:
            return [Paragraph("patients", patient_words(self._page))]
        if section is outline.EQUATION and "model.json" in self._page.record.files:
            self._places["model_file"].append("Results")
            text = "The whole fitted model is stored in the file model.json, from which subcal predicts risks."
            return [Paragraph("model_file", text)]
        if section is outline.PERFORMANCE:
            return [Paragraph("performance", performance_words(self._page, self._result))]
        return []


def _without_title(caption: str, title: str) -> str:
    """The caption, less a first sentence that has no word beyond the title's."""
    first, _, rest = caption.partition(". ")
    words = set(first.lower().removesuffix(".").split())
    return rest if words <= set(title.lower().split()) else caption


def patient_words(page: Page) -> str:
    counts = page.summary["cohort"]
    patients = counts["patients"]
    analysed = count(patients, "synthetic patient" if page.synthetic else "patient")
    excluded = f", after {counts['excluded']:,} were excluded for missing predictors" if counts["excluded"] else ""
    sentences = [
        f"The analysis included {analysed}{excluded}.",
        f"Up to {page.time(page.labels.horizon)}, follow-up ended with {page.event} for {counts['event']:,} "
        f"({percent1(counts['event'] / patients)}), with {page.competing} for {counts['competing']:,} "
        f"({percent1(counts['competing'] / patients)}), and by censoring for {counts['censored']:,}.",
    ]
    if counts["beyond_horizon"]:
        sentences.append(f"It went on beyond that time for the other {counts['beyond_horizon']:,}.")
    return " ".join(sentences)


def performance_words(page: Page, result: Assessment) -> str:
    """The leading measures at the latest time."""
    if result.calibration_verdict == "none":
        return f"The performance could not be assessed. {result.reason}"
    time = max(result.times)
    scores = result.scores.loc[time]
    measures = []
    for name, words in _QUOTED_MEASURES.items():
        estimate = span(scores[name], scores[f"{name}_lower"], scores[f"{name}_upper"], measure_style(name))
        if scores.notna()[name]:
            measures.append(f"{words} was {estimate}")
    text = f"By {page.time(time)}, the observed risk of {page.event} was {percent1(scores['observed'])}."
    if result.is_external:
        text += f" The mean predicted risk was {percent1(scores['expected'])}."
    if "sources" in page.blocks.named(Paragraph):
        text = f"These results are for the first of the models that were compared. {text}"
    if measures:
        opening = "At that time" if result.is_external else "After internal validation"
        text += f" {opening}, {in_a_row(measures)}. Brackets give 95% confidence intervals."
    return text
