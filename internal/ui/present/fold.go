package present

import "strings"

// fold shows two texts with their edits marked, and the same unchanged stretches left out of both.
func fold(a, b string, edits []edit, limit int) (from, to []Piece) {
	if len(edits) == 0 || edits[0] == (edit{span{0, len(a)}, span{0, len(b)}}) {
		return Block(a, limit), Block(b, limit)
	}
	const mostContext, limitsInAll = 40, 8
	f := folder{limit: limit, context: min(limit/4, mostContext)}
	var olds, news []span
	for used := 0; len(olds) < len(edits) && used/limitsInAll < limit; {
		e := edits[len(olds)]
		olds, news, used = append(olds, e.old), append(news, e.new), used+min(e.size(), limit)+2*f.context+1
	}
	f.more = len(edits) - len(olds)
	return f.side(a, olds), f.side(b, news)
}

// A folder shows context bytes around each change. more counts the changes that it leaves out.
type folder struct{ limit, context, more int }

func (f folder) side(text string, changed []span) (pieces []Piece) {
	at := 0
	for i, part := range changed {
		pieces = append(pieces, f.unchanged(text, span{at, part.start}, i > 0, true)...)
		for _, piece := range cut(text, part, f.limit, true) {
			piece.Changed = piece.Kind != Gap
			pieces = append(pieces, piece)
		}
		at = part.end
	}
	if f.more > 0 {
		return append(pieces, Piece{Kind: Gap, Text: "…[" + Count(int64(f.more), "more change") + "]"})
	}
	return append(pieces, f.unchanged(text, span{at, len(text)}, true, false)...)
}

// unchanged shows a stretch, of which only the ends that touch a change are kept if it is long.
func (f folder) unchanged(text string, part span, afterChange, beforeChange bool) []Piece {
	hidden := part
	if afterChange {
		hidden.start = runeStart(text, min(part.start+f.context, part.end))
		if space := strings.LastIndexAny(text[min(part.start, hidden.start):hidden.start], " \n"); space > f.context/2 {
			hidden.start = part.start + space
		}
	}
	if beforeChange {
		hidden.end = runeStart(text, max(part.end-f.context, part.start))
		if space := strings.IndexAny(text[hidden.end:part.end], " \n"); space >= 0 && space < f.context/2 {
			hidden.end += space + 1
		}
	}
	const leastWorthFolding = 40
	if f.limit == Whole || hidden.len() < leastWorthFolding {
		return cut(text, part, Whole, true)
	}
	gap := Piece{Kind: Gap, Text: "[" + Count(int64(hidden.len()), "unchanged byte") + "]"}
	if afterChange {
		gap.Text = "…" + gap.Text
	}
	if beforeChange {
		gap.Text += "…"
	}
	pieces := append(cut(text, span{part.start, hidden.start}, Whole, true), gap)
	return append(pieces, cut(text, span{hidden.end, part.end}, Whole, true)...)
}
