// The report of one card. Its content comes from `soifit.reporting.document`.

#import "style.typ": *
#import "panels.typ": panels

#let first-page(c) = {
  v(7pt, weak: true)
  aside(c.origin + if c.source_of_data != "" { " (" + c.source_of_data + ")" })
  v(3pt)
  banner(if not c.passed { bad } else if c.reservations.len() > 0 { caution } else { good }, c.verdict_word, c.verdict)
  let grave = c.failures.map(words => (bad, words)) + c.reservations.map(words => (caution, words))
  if grave.len() > 0 {
    block(above: 8pt, below: 9pt, list(spacing: 6.5pt,
      ..grave.map(((colour, words)) => text(fill: colour, weight: "bold", wrapping(words)))))
  }
  if c.proof == none {
    banner(faint, "NOT VERIFIED", "No simulator has run this card yet. Run “soifit verify” to check it, and to add the result here. A BSIM-CMG card needs your model file for that, with --host.")
  } else {
    banner(if not c.proof.passed { bad } else if c.proof.complete { good } else { faint }, c.proof.verdict, c.proof.summary)
  }
  tiles(c.tiles)
  aside(c.explanation)
  listing(c.key_values)
  v(4pt)
  panels(c.main)

  heading(if grave.len() > 0 [Further warnings] else [Warnings])
  if c.warnings.len() == 0 [None.]
  list(spacing: 6.5pt, ..c.warnings.map(wrapping))

  if c.range.len() > 0 {
    heading[Valid range]
    block(breakable: false, grid(columns: (auto, 1fr) * 3, column-gutter: 8pt, row-gutter: 6pt,
      ..c.range.map(((name, span)) => (text(fill: faint, name), span)).flatten()))
  }
}

#let card-pages(c, equations) = {
  [#metadata(none) <summary>]
  first-page(c)
  [#metadata(none) <summary>]
  // The summary has a page to itself, unless it has run over already.
  context {
    let pages = query(selector(<summary>).before(here())).map(mark => mark.location().page())
    if pages.len() < 2 or pages.at(-1) == pages.at(-2) { pagebreak(weak: true) }
  }

  heading[Parameters]
  aside(c.error_method)
  for part in c.parameters + c.own_tables { listing(part) }

  for chapter in c.chapters {
    heading(chapter.title)
    block(sticky: true, aside(chapter.caption))
    panels(chapter.panels)
  }
  if c.errors.any(part => part.rows.len() > 0) {
    heading[Errors and unused points]
    for part in c.errors { listing(part) }
  }

  if c.stages.rows.len() > 0 {
    heading[Stages of the fit]
    listing(c.stages)
  }

  heading[Undetermined and correlated parameters]
  if c.open.rows.len() == 0 [No parameter is undetermined.]
  listing(c.open)
  listing(c.correlations)
  if c.next_measurement != "" {
    heading[The next measurement]
    wrapping(c.next_measurement)
  }

  heading[Equations]
  block(sticky: true, aside(c.reference))
  block(breakable: false, for equation in equations {
    set text(size: 9.5pt)
    block(spacing: 11pt, layout(page => {
      let width = measure(equation).width
      if width > page.width { scale(page.width / width * 100%, reflow: true, box(width: width, equation)) } else { equation }
    }))
  })

  provenance(c.provenance)
}

#let report(equations) = {
  show: paper.with(content.title, content.subtitle, content.version)
  card-pages(content, equations)
}
