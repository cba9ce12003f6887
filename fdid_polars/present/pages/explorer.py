"""The explorer's page: the chart with its controls, and the verdicts in words as they move."""

from __future__ import annotations

from html import escape

from fdid_polars.inference.analysis import Analysis
from fdid_polars.inference.scenarios import AS_GIVEN, starting_point
from fdid_polars.present import html
from fdid_polars.present.charts.explorer import explorer_spec
from fdid_polars.present.pages.page import page, safe_json, slot
from fdid_polars.present.words import numbers, study, verdicts

# The browser's version of verdicts.one_line. It only compares Python's gaps with the margins.
_SCRIPT = """
function series(words) {
  const shown = words.length > WORDS.most ? [...words.slice(0, WORDS.most), "later"] : words;
  return [shown.slice(0, -1).join(", "), shown.at(-1)].filter(Boolean).join(" and ");
}
function when(beyond) {
  const runs = [];
  beyond.forEach((is, at) => {
    if (is && beyond[at - 1]) runs.at(-1)[1] = at;
    else if (is) runs.push([at, at]);
  });
  if (!runs.length) return "only between observed periods";
  const kind = runs.length > 1 ? "several" : runs[0][0] == runs[0][1] ? "one" : "range";
  const name = (at) => WORDS.periods[at];
  const ranges = runs.map(([a, b]) => (a == b ? name(a) : `${name(a)} to ${name(b)}`));
  return `${WORDS.leads[kind]} ${series(ranges)}`;
}
function sentence(view, name) {
  if (!view.signal("chosen")) return "This band needs a period before the date; move it later.";
  const band = view.signal("band");
  // Fang and Liebl have no verdict on a band that sizes itself; its headline takes that line.
  if (band.self_sized && name == "published") return band.headline;
  const {testable, post, pre} = band[name];
  const sides = {above: "positive", below: "negative"};
  const effects = Object.keys(sides)
    .filter((side) => testable && post["widest_" + side] > view.signal(side))
    .map((side) => {
      const beyond = post["periods_" + side].map((gap) => gap !== null && gap > view.signal(side));
      return `${sides[side]} effect ${when(beyond)}`;
    });
  const effect = !testable ? WORDS.no_claim
    : effects.length ? "significant " + effects.join(", and ") : WORDS.no_effect;
  const validated = pre && Object.keys(sides).every((s) => pre["widest_" + s] < view.signal(s));
  const checked = view.signal("kind") != "none" && !band.self_sized;
  const tail = checked ? "; " + WORDS.validation[validated]
    : band.self_sized && testable ? WORDS.beyond : "";
  return `${WORDS.names[name]}: ${effect}${tail}.`;
}
function setUp(view) {
  const update = () => {
    for (const name in WORDS.names) {
      const line = document.getElementById(name);
      line.textContent = sentence(view, name);
      line.style.fontWeight = view.signal("shown") == name ? "bold" : "normal";
    }
  };
  for (const control of ["kind", "lower", "upper", "multiple", "date", "verdict"]) {
    view.addSignalListener(control, () => view.runAfter(update));
  }
  update();
}
"""


def explorer_page(analysis: Analysis, title: str | None) -> str:
    record = analysis.curve.record
    heading = title or study.heading(record, "Honest event study")
    notes = [
        "Margins are distances from the band's centre; a fixed band's centre is zero. The date "
        "applies to anticipation and combined bands. A drift band takes only its multiple, and "
        "has only the strict verdict. The verdict in bold is the one drawn.",
        "The verdicts hold for a band chosen on its merits, not for the one that "
        "gives the nicest result.",
    ]
    if starting_point(analysis)[0] == AS_GIVEN:
        notes.append(f"'{AS_GIVEN}' is the band that this page was made with; margins widen it.")
    words = {
        "names": verdicts.NAMES,
        "most": verdicts.RUNS_IN_A_LINE,
        "periods": list(numbers.period_names(record))[-len(analysis.curve.post.knots) :],
        "leads": numbers.leads(record),
        "no_claim": verdicts.NO_CLAIM,
        "no_effect": verdicts.NO_EFFECT,
        "beyond": verdicts.BEYOND,
        "validation": verdicts.VALIDATION,
    }
    lines = "".join(f'<div id="{name}"></div>' for name in verdicts.STRICT_FIRST)
    body = (
        f"<h1>{escape(heading)}</h1>{html.paragraphs([' '.join(study.basis(record))])}"
        f'<div aria-live="polite" style="min-height: 4.4em">{lines}</div>{slot()}'
        f"{html.paragraphs(notes)}{html.warnings(analysis.warnings)}"
    )
    script = f"const WORDS = {safe_json(words)};{_SCRIPT}"
    return page(heading, body, [explorer_spec(analysis)], script)
