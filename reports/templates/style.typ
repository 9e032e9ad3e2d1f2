// The look that all of soifit's documents share.

#let content = json(bytes(sys.inputs.content))

#let ink = rgb("#1c2430")
#let faint = rgb("#66707c")
#let rule = rgb("#d5d9de")
#let accent = rgb("#14507a")
#let good = rgb("#00795a")
#let bad = rgb("#b93c00")
#let caution = rgb("#8a5a00")

// A long path or name gets places where it may wrap.
#let wrapping(words) = {
  show regex("\S{26,}"): word => word.text.clusters().map(box).join()
  show regex("--[a-z]+"): box
  show regex("[±+−-]?\d[\d.,]* %[.,;:)]*"): box // a number stays with its percent sign
  words
}

#let lettered(body) = {
  set text(font: "DejaVu Sans", size: 8.2pt, fill: ink, lang: "en", region: "gb")
  set par(leading: 0.62em, spacing: 0.9em)
  body
}

// From `soifit.reporting.letterhead`.
#let letterhead(head, day) = block(below: 13pt, grid(
  columns: (auto, 1fr, auto), align: horizon,
  if head.logo.len() > 0 {
    let logo = image.with(bytes(head.logo), alt: "Logo")
    pad(right: 9pt, context if measure(logo(height: 26pt)).width > 150pt { logo(width: 150pt) } else { logo(height: 26pt) })
  },
  pad(right: 9pt, text(size: 9.5pt, weight: "bold", wrapping(head.lab))),
  text(fill: faint, "Report of " + day),
))

#let sign-off(author) = place(bottom, float: true, clearance: 9pt, grid(
  columns: (1.3fr, 1.3fr, 0.7fr, 1.3fr), column-gutter: 12pt, rows: (auto, auto), align: bottom,
  ..(author, "", "", "").map(words => grid.cell(stroke: (bottom: 0.5pt + faint), inset: (top: 10pt, bottom: 3pt), wrapping(words) + hide[X])),
  ..("Author", "Approved by", "Date", "Signature").map(words => pad(top: 3pt, text(size: 7pt, fill: faint, words))),
))

#let paper(title, subtitle, version, body) = {
  let head = content.letterhead
  let day = datetime(..head.day)
  set document(title: title + ": " + subtitle, date: day, author: if head.author == "" { () } else { head.author })
  show: lettered
  set page(
    paper: "a4",
    margin: (x: 48pt, top: 42pt, bottom: 54pt),
    footer: context {
      set text(size: 7pt, fill: faint)
      [#title · #subtitle #h(1fr) #day.display() · soifit #version · page #here().page() of #counter(page).final().first()]
    },
  )
  show heading.where(level: 1): it => block(above: 16pt, below: 8pt, sticky: true, width: 100%,
    stroke: (bottom: 0.7pt + accent), inset: (bottom: 4pt), text(size: 11.5pt, fill: accent, it.body))
  show heading.where(level: 2): it => block(above: 13pt, below: 6pt, sticky: true, text(size: 8.6pt, it.body))
  letterhead(head, day.display())
  sign-off(head.author)
  for fault in head.faults { block(text(size: 7.4pt, fill: caution, wrapping(fault))) }
  text(size: 19pt, weight: "bold", fill: accent, title)
  h(1fr)
  text(size: 10pt, fill: faint, subtitle)
  body
}

#let aside(words) = if words != "" { block(text(size: 7.4pt, fill: faint, wrapping(words))) }

#let banner(colour, word, sentence) = block(
  width: 100%, fill: colour.lighten(91%), stroke: (left: 3pt + colour), inset: (x: 10pt, y: 8pt), spacing: 5pt,
  grid(columns: (98pt, 1fr), align: horizon, text(size: 10.5pt, weight: "bold", fill: colour, word), wrapping(sentence)),
)

#let tiles(all) = block(above: 10pt, below: 8pt, grid(
  columns: (1fr,) * all.len(), column-gutter: 7pt,
  ..all.map(tile => block(width: 100%, stroke: 0.6pt + rule, radius: 2pt, inset: 8pt, stack(
    spacing: 5.5pt,
    text(size: 14pt, weight: "bold", tile.value),
    tile.label,
    text(size: 7pt, fill: faint, tile.remark),
  ))),
))

#let status(word) = {
  let colour = ("fitted": good, "undetermined": bad, "at-bound": caution).at(word, default: faint)
  text(fill: colour, weight: if colour in (bad, caution) { "bold" } else { "regular" }, size: 7pt, word)
}

// A table from `soifit.reporting.tables.table`; nothing if it has no rows.
#let listing(data) = if data.rows.len() > 0 {
  if data.title != "" { heading(level: 2, data.title) }
  let kinds = data.layout.clusters()
  let flexible = "w" in kinds
  set text(size: 7.4pt)
  // A page never breaks among the first or the last rows: an empty cell in a column of no width joins them.
  let (count, joined) = (data.rows.len(), 5)
  let tie(number) = if count < 2 * joined {
    if number == 0 { table.cell(rowspan: count, breakable: false, inset: 0pt)[] }
  } else if number in (0, count - joined) {
    table.cell(rowspan: joined, breakable: false, inset: 0pt)[]
  } else if number >= joined and number < count - joined { table.cell(inset: 0pt)[] }
  block(table(
    columns: (0pt, ..kinds.map(kind => (n: 0.6fr, w: 1fr, W: 1.8fr).at(kind, default: if flexible { auto } else { 1fr }))),
    align: (left, ..kinds.map(kind => if kind == "r" { right } else { left })),
    inset: (x: 5pt, y: 3.3pt),
    stroke: (_, row) => (bottom: if row == 0 and data.head.len() > 0 { 0.6pt + faint } else { 0.3pt + rule }),
    ..if data.head.len() > 0 { (table.header([], ..data.head.map(strong)),) },
    ..data.rows.enumerate().map(((number, row)) => (
      tie(number), ..row.zip(kinds).map(((cell, kind)) => if kind == "s" { status(cell) } else { wrapping(cell) }),
    )).flatten().filter(cell => cell != none),
  ))
  aside(data.note.trim())
}

// The last section. Unless it is long it stays whole, so that its end is never alone on a page.
#let provenance(parts) = block(above: 16pt, layout(page => {
  let body = { heading[Provenance]; for part in parts { listing(part) } }
  block(breakable: measure(body, width: page.width).height > 370pt, body)
}))
