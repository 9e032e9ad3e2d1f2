// A document of sections, such as a model's score, a history or a whole run. Its content comes from `soifit.reporting.summary`.

#import "style.typ": *
#import "panels.typ": panels
#import "report.typ": card-pages

#let colours = ("good": good, "bad": bad, "caution": caution, "faint": faint)

// `equations` has those of each card.
#let summary(equations) = {
  let c = content
  show: paper.with(c.title, c.subtitle, c.version)
  v(7pt, weak: true)
  aside(c.origin)
  for (colour, word, sentence) in c.banners { banner(colours.at(colour), word, sentence) }
  if c.warnings.len() > 0 { list(spacing: 6.5pt, ..c.warnings.map(wrapping)) }
  for section in c.sections {
    let body = {
      heading(section.title)
      block(sticky: true, aside(section.caption))
      for part in section.tables { listing(part) }
      panels(section.panels)
    }
    // A few plots stay on the page of their heading.
    if section.tables.len() == 0 and section.panels.len() <= 4 { block(above: 16pt, breakable: false, body) } else { body }
  }
  for (card, own) in c.cards.zip(equations) {
    pagebreak(weak: true)
    text(size: 15pt, weight: "bold", fill: accent, card.title)
    h(1fr)
    text(size: 10pt, fill: faint, card.subtitle)
    v(4pt)
    card-pages(card, own)
  }
}
