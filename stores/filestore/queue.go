package filestore

import (
	"container/heap"
	"slices"

	"github.com/gormtrail/audit"
)

// An item is a day, a chunk of one, or a record, that waits for its turn in a search.
type item struct {
	first audit.Ref // none of its records comes earlier
	day   day
	index *index // nil for a day
	// chunks is set for a chunk: its number, and those of the day's chunks that follow it in order.
	chunks []int32

	// A record is kept decoded while there is room, and is otherwise read again.
	record      *audit.Transaction
	offset, end int64
	sum         uint64
}

func (it *item) isRecord() bool { return it.index != nil && it.chunks == nil }

// A queue is a heap of items in a filter's order, with a bounded number of records.
type queue struct {
	filter       *audit.Filter
	items        []*item
	records      int
	limit        int
	decodedBytes int64
	ceiling      *audit.Ref // if set, what comes after it is left to another pass
}

func (q *queue) Len() int           { return len(q.items) }
func (q *queue) Less(i, j int) bool { return q.compare(q.items[i], q.items[j]) < 0 }
func (q *queue) Swap(i, j int)      { q.items[i], q.items[j] = q.items[j], q.items[i] }

func (q *queue) Push(it any) {
	q.items = append(q.items, it.(*item))
	q.count(it.(*item), 1)
}

func (q *queue) Pop() any {
	last := len(q.items) - 1
	it := q.items[last]
	q.items = slices.Delete(q.items, last, last+1)
	q.count(it, -1)
	return it
}

func (q *queue) compare(a, b *item) int { return q.filter.Compare(a.first, b.first) }

func (q *queue) count(it *item, sign int) {
	if it.isRecord() {
		q.records += sign
	}
	if it.record != nil {
		q.decodedBytes += int64(sign) * (it.end - it.offset)
	}
}

func (q *queue) beyond(it *item) bool {
	return q.ceiling != nil && q.filter.Compare(it.first, *q.ceiling) > 0
}

func (q *queue) add(it *item) {
	if !q.beyond(it) {
		heap.Push(q, it)
	}
}

// trim lowers the ceiling if too many records wait. A sorted slice is still a heap.
func (q *queue) trim() {
	if q.records <= q.limit {
		return
	}
	slices.SortFunc(q.items, q.compare)
	keep := max(1, q.limit*3/4)
	for _, it := range q.items {
		if it.isRecord() {
			if keep--; keep == 0 {
				q.ceiling = new(it.first)
				break
			}
		}
	}
	for q.beyond(q.items[len(q.items)-1]) {
		q.Pop()
	}
}
