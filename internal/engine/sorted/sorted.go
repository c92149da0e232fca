// Package sorted sorts more items than fit in memory. What does not fit waits in a temporary file,
// encrypted with a key that is never written, since it may hold values that nothing has hidden yet.
// The libraries for external sorting write their runs in clear.
package sorted

import (
	"bytes"
	"cmp"
	"container/heap"
	"context"
	"encoding/binary"
	"fmt"
	"iter"
	"slices"
)

const (
	// heldBytes is how much is sorted in memory, and mostMerged how many runs are read side by side.
	heldBytes, mostMerged = 8 << 20, 128
	// itemOverhead is the size of a span.
	itemOverhead = 24
)

// An Item is valid until the next is yielded.
type Item struct {
	Key   []byte
	Order uint64
	Value []byte
}

func (a Item) compare(b Item) int {
	if byKey := bytes.Compare(a.Key, b.Key); byKey != 0 {
		return byKey
	}
	return cmp.Compare(a.Order, b.Order)
}

// Items yields what it is given by Key, then by Order, and then as it was added. The zero Items is empty.
type Items struct {
	// Limit, if set, replaces the number of bytes that are held in memory.
	Limit int

	held  []byte
	spans []span
	runs  []run
	file  file
	count int64
}

// A span is where an item's key and value are in held.
type span struct {
	order             uint64
	start, value, end uint32
}

func (s *Items) at(p span) Item {
	return Item{Key: s.held[p.start:p.value], Order: p.order, Value: s.held[p.value:p.end]}
}

// Len counts the items.
func (s *Items) Len() int64 { return s.count }

// Add copies an item in. It must not be called while All is yielding.
func (s *Items) Add(key string, order uint64, value []byte) {
	if len(s.held)+len(key)+len(value)+len(s.spans)*itemOverhead > cmp.Or(s.Limit, heldBytes) {
		s.spill()
	}
	start := len(s.held)
	s.held = append(append(s.held, key...), value...)
	s.spans = append(s.spans, span{order, uint32(start), uint32(start + len(key)), uint32(len(s.held))})
	s.count++
}

func (s *Items) sort() {
	slices.SortFunc(s.spans, func(a, b span) int { return cmp.Or(s.at(a).compare(s.at(b)), cmp.Compare(a.start, b.start)) })
}

func (s *Items) inMemory(yield func(Item, error) bool) {
	s.sort()
	for _, p := range s.spans {
		if !yield(s.at(p), nil) {
			return
		}
	}
}

func (s *Items) spill() {
	if len(s.spans) > 0 {
		written, _ := s.file.write(s.inMemory) // which yields no error
		s.runs, s.held, s.spans = append(s.runs, written), s.held[:0], s.spans[:0]
	}
}

// All yields the items. It may be called again, and ends at an error.
func (s *Items) All(ctx context.Context) iter.Seq2[Item, error] {
	return func(yield func(Item, error) bool) {
		items := s.inMemory
		if len(s.runs) > 0 {
			s.spill()
			s.held, s.spans = nil, nil
			if err := s.reduce(ctx); err != nil {
				yield(Item{}, err)
				return
			}
			items = s.merge(s.runs)
		}
		heeding(ctx, items)(yield)
	}
}

func heeding(ctx context.Context, items iter.Seq2[Item, error]) iter.Seq2[Item, error] {
	return func(yield func(Item, error) bool) {
		for item, err := range items {
			if err = cmp.Or(err, ctx.Err()); !yield(item, err) || err != nil {
				return
			}
		}
	}
}

// reduce merges neighbouring runs until few enough are left.
func (s *Items) reduce(ctx context.Context) error {
	for len(s.runs) > mostMerged {
		var longer []run
		for group := range slices.Chunk(s.runs, mostMerged) {
			merged, err := s.file.write(heeding(ctx, s.merge(group)))
			if err != nil {
				return err
			}
			longer = append(longer, merged)
		}
		s.runs = longer
	}
	return nil
}

func (s *Items) merge(runs []run) iter.Seq2[Item, error] {
	return func(yield func(Item, error) bool) {
		var waiting readers
		var err error
		for i := 0; i < len(runs) && err == nil; i++ {
			r := s.file.open(runs[i])
			err, waiting = r.next(), append(waiting, r) // no run is empty
		}
		for heap.Init(&waiting); err == nil && len(waiting) > 0; {
			if !yield(waiting[0].item, nil) {
				return
			}
			if waiting[0].count == 0 {
				heap.Pop(&waiting)
			} else if err = waiting[0].next(); err == nil {
				heap.Fix(&waiting, 0)
			}
		}
		if err != nil {
			yield(Item{}, fmt.Errorf("reading a temporary file: %w", err))
		}
	}
}

// Close empties the Items, and removes their file.
func (s *Items) Close() {
	s.file.remove()
	*s = Items{}
}

// readers is a heap.
type readers []*reader

func (h readers) Len() int      { return len(h) }
func (h readers) Swap(i, j int) { h[i], h[j] = h[j], h[i] }
func (h *readers) Push(any)     { panic("the heap only shrinks") }

func (h readers) Less(i, j int) bool {
	return cmp.Or(h[i].item.compare(h[j].item), cmp.Compare(h[i].offset, h[j].offset)) < 0
}

func (h *readers) Pop() any {
	*h = (*h)[:len(*h)-1]
	return nil
}

// A Value builds an item's value, which a Parser takes apart in the same order.
type Value []byte

// Number adds a number.
func (v *Value) Number(n int64) { *v = binary.AppendVarint(*v, n) }

// Text adds texts.
func (v *Value) Text(texts ...string) {
	for _, text := range texts {
		v.Optional(&text)
	}
}

// Optional adds a text that may be nil.
func (v *Value) Optional(text *string) {
	if text == nil {
		v.Number(-1)
		return
	}
	v.Number(int64(len(*text)))
	*v = append(*v, *text...)
}

// Flags adds up to 63 of them.
func (v *Value) Flags(flags ...bool) {
	var bits int64
	for i, set := range flags {
		if set {
			bits |= 1 << i
		}
	}
	v.Number(bits)
}

// A Parser is what is left of a Value. The texts that it returns share its memory.
type Parser string

// Number takes a number.
func (p *Parser) Number() int64 {
	n, size := binary.Varint([]byte((*p)[:min(len(*p), binary.MaxVarintLen64)]))
	*p = (*p)[size:]
	return n
}

// Text takes a text.
func (p *Parser) Text() string { return p.take(p.Number()) }

// Optional takes a text that may be nil.
func (p *Parser) Optional() *string {
	if size := p.Number(); size >= 0 {
		return new(p.take(size))
	}
	return nil
}

func (p *Parser) take(size int64) (text string) {
	text, *p = string((*p)[:size]), (*p)[size:]
	return text
}

// Flags takes flags.
func (p *Parser) Flags(flags ...*bool) {
	bits := p.Number()
	for i, flag := range flags {
		*flag = bits>>i&1 == 1
	}
}
