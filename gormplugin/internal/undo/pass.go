package undo

import (
	"context"
	"slices"
)

// A window is full at so many rows or bytes.
const windowRows, windowBytes = 1000, 4 << 20

// A pass cuts steps into windows, and gathers those that have to wait.
type pass struct {
	*run
	// whole keeps all steps in one window, and reversed tries each window's from its other end.
	whole, reversed bool

	waiting spool
	// held has the rows of the steps that wait, and outer those of steps that have waited since earlier statements.
	held, outer claims

	steps []*step
	bytes int
	// left and reached have the rows that the window's steps start from and end at.
	left, reached claims
}

// claims says which step has a row, so that the changes to each row are taken back in their order.
// The value is the statement of a step that changes the row's key, or else 0.
type claims map[rowID]int

func (c claims) add(s *step, row rowID) {
	statement := 0
	if s.moves() {
		statement = s.Statement
	}
	c.put(row, statement)
}

func (c claims) put(row rowID, statement int) {
	if earlier, claimed := c[row]; claimed && earlier != statement {
		statement = 0
	}
	if row.table != nil {
		c[row] = statement
	}
}

func (c claims) addAll(other claims) {
	for row, statement := range other {
		c.put(row, statement)
	}
}

// blocks reports whether an earlier step has a row. Rows that took each other's keys in one statement are different rows.
func (c claims) blocks(s *step, row rowID) bool {
	statement, claimed := c[row]
	return claimed && (statement != s.Statement || !s.moves())
}

func (r *run) newPass(outer claims) *pass {
	return &pass{run: r, outer: outer, held: claims{}, left: claims{}, reached: claims{}}
}

func (p *pass) holds(s *step, row rowID) bool { return p.held.blocks(s, row) || p.outer.blocks(s, row) }

var behindAnother = Refusal{Reason: "it depends on a row that cannot be undone"}

// add takes the next step. why, unless nil, refuses it.
func (p *pass) add(ctx context.Context, s *step, why *Refusal) error {
	keyed := len(s.table.Key) > 0 // rows without a key are all alike, so their order matters less
	repeats := p.reached.blocks(s, s.from) || keyed && (p.left.blocks(s, s.from) || p.reached.blocks(s, s.to))
	if !p.whole && (repeats || len(p.steps) == windowRows || p.bytes > windowBytes) {
		if err := p.flush(ctx); err != nil {
			return err
		}
		repeats = false
	}
	if why == nil && slices.ContainsFunc(s.rows, func(row rowID) bool { return p.refused[row] }) {
		why = &behindAnother
	}
	if why != nil {
		return p.refuse(s, *why)
	}
	if keyed && (repeats || p.holds(s, s.from) || p.holds(s, s.to)) {
		s.wait(behindAnother)
	}
	p.left.add(s, s.from)
	p.reached.add(s, s.to)
	p.steps, p.bytes = append(p.steps, s), p.bytes+s.size()
	return nil
}

// flush tries the window.
func (p *pass) flush(ctx context.Context) error {
	steps := slices.DeleteFunc(slices.Clone(p.steps), (*step).failed)
	if p.reversed {
		slices.Reverse(steps)
	}
	if err := (&window{pass: p, steps: steps}).try(ctx); err != nil {
		return err
	}
	for _, s := range p.steps {
		var err error
		switch {
		case s.state == refused:
			err = p.refuse(s, s.Obstacle)
		case s.state == waits:
			p.held.add(s, s.from)
			p.held.add(s, s.to)
			err = p.waiting.add(s.change)
		case s.kindOfChange() == insert:
			p.Inserted++
		case s.kindOfChange() == remove:
			p.Removed++
		case s.Half != remove && !s.idle():
			p.Updated++
		}
		if err != nil {
			return err
		}
	}
	p.steps, p.bytes = nil, 0
	clear(p.left)
	clear(p.reached)
	return nil
}

// idle reports whether a step has nothing to take back, as where it set only a born row's hidden fields.
func (s *step) idle() bool {
	return s.kind == update && !slices.ContainsFunc(s.sets, func(a assignment) bool { return !a.touch })
}
