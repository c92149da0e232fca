package related

import (
	"cmp"
	"math"
	"slices"
	"sort"
)

// A Moment is a place in commit order: just before an entry, or just after it.
type Moment struct {
	Position int64 `json:"position"`
	// Micros orders the records that have no Position.
	Micros int64 `json:"micros"`
	// Step is twice the entry's index, plus one after it.
	Step int `json:"step"`
}

// The moments before and after all others.
var (
	dawn = Moment{Position: -1}
	dusk = Moment{Position: math.MaxInt64, Micros: math.MaxInt64}
)

// After returns the moment just after the entry that m is just before.
func (m Moment) After() Moment {
	m.Step++
	return m
}

func (m Moment) compare(other Moment) int {
	return cmp.Or(cmp.Compare(m.Position, other.Position), cmp.Compare(m.Micros, other.Micros), cmp.Compare(m.Step, other.Step))
}

// A series is a value through time. Its first step is at dawn.
type series[T comparable] []step[T]

type step[T comparable] struct {
	from  Moment
	value T
}

func always[T comparable](value T) series[T] { return series[T]{{dawn, value}} }

func (s series[T]) index(m Moment) int {
	return sort.Search(len(s), func(i int) bool { return s[i].from.compare(m) > 0 }) - 1
}

func (s series[T]) at(m Moment) T { return s[s.index(m)].value }

// during returns the steps in force at some time from one moment to another, both included.
func (s series[T]) during(from, to Moment) series[T] { return s[s.index(from) : s.index(to)+1] }

// set takes moments in order. The first value is taken to have held before as well.
func (s *series[T]) set(from Moment, value T) {
	if len(*s) == 0 {
		*s = always(value)
	} else if (*s)[len(*s)-1].value != value {
		*s = append(*s, step[T]{from, value})
	}
}

func (s series[T]) has(value T) bool {
	return slices.ContainsFunc(s, func(each step[T]) bool { return each.value == value })
}

func (s series[T]) moments() []Moment {
	moments := make([]Moment, len(s))
	for i := range s {
		moments[i] = s[i].from
	}
	return moments
}

// sample returns the series of a value that can change only at some moments.
func sample[T comparable](moments []Moment, at func(Moment) T) (s series[T]) {
	slices.SortFunc(moments, Moment.compare)
	for _, m := range slices.Compact(moments) {
		s.set(m, at(m))
	}
	return s
}
