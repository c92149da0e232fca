package present

import (
	"bytes"
	"encoding/json"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/aymanbagabas/go-udiff/lcs"
)

// A PathChange is one difference between two JSON values.
type PathChange struct {
	// Path is safe to show, as in `limits.daily`, `items[2]` or `["a b"]`. An index is the new
	// value's, but for an element that was removed.
	Path string
	// Old and New are Absent, or JSON: a string has its quotes and escapes.
	Old, New Value
}

// pathChanges returns none unless both texts are JSON objects, or both arrays.
func pathChanges(a, b string, limit int) (paths []PathChange, more int64) {
	a, b = strings.Trim(a, jsonSpace), strings.Trim(b, jsonSpace)
	if !sameContainer(a, b) || !json.Valid([]byte(a)) || !json.Valid([]byte(b)) {
		return nil, 0
	}
	w := walker{effort: newEffort(), limit: limit}
	w.descend("", a, b, 0)
	return w.paths, w.more
}

const jsonSpace = " \t\r\n"

func sameContainer(a, b string) bool {
	return a != "" && b != "" && a[0] == b[0] && (a[0] == '{' || a[0] == '[')
}

// A walker compares JSON as text, since decoding would round numbers and drop repeated names.
type walker struct {
	*effort
	limit int
	paths []PathChange
	more  int64
}

func (w *walker) isFull() bool {
	const bytesPerPath = 4
	return len(w.paths) > w.limit/bytesPerPath
}

// compare takes "" for a value that is absent.
func (w *walker) compare(path, a, b string, depth int) {
	const deepest = 24
	if a == b || sameContainer(a, b) && depth < deepest && w.descend(path, a, b, depth) {
		return
	}
	if a, b = plainly(a), plainly(b); a == b {
		return
	}
	if w.isFull() {
		w.more++
		return
	}
	change := PathChange{Path: Line(path, max(w.limit, 200))}
	var edits []edit
	if min(len(a), len(b)) > longestWord {
		d := differ{effort: w.effort, a: a, b: b}
		edits = d.all()
	}
	change.Old.Pieces, change.New.Pieces = fold(a, b, edits, w.limit)
	if a == "" {
		change.Old.State = Absent
	} else if b == "" {
		change.New.State = Absent
	}
	w.paths = append(w.paths, change)
}

// descend compares what is inside two containers of one kind, unless a name is repeated there.
func (w *walker) descend(path, a, b string, depth int) (ok bool) {
	from, to := inside(a), inside(b)
	if a[0] == '[' {
		w.elements(path, from, to, depth+1)
		return true
	}
	oldNames, olds, oldOK := members(from)
	newNames, news, newOK := members(to)
	if !oldOK || !newOK {
		return false
	}
	for _, name := range newNames {
		if olds[name] != news[name] {
			w.compare(memberPath(path, name), olds[name], news[name], depth+1)
		}
	}
	for _, name := range oldNames {
		if news[name] == "" {
			w.compare(memberPath(path, name), olds[name], "", depth+1)
		}
	}
	return true
}

// elements aligns two arrays, so that one new element does not change all after it. Where that
// finds no fewer differences than going by index, as among many equal numbers, it goes by index.
func (w *walker) elements(path string, from, to []string, depth int) {
	diffs, aligned, byIndex := w.align(from, to), 0, max(len(from), len(to))
	for _, d := range diffs {
		aligned += max(d.End-d.Start, d.ReplEnd-d.ReplStart)
	}
	for i := range min(len(from), len(to)) {
		if from[i] == to[i] {
			byIndex--
		}
	}
	if byIndex <= aligned {
		diffs = []lcs.Diff{{End: len(from), ReplEnd: len(to)}}
	}
	for _, d := range diffs {
		for i, j := d.Start, d.ReplStart; i < d.End || j < d.ReplEnd; i, j = i+1, j+1 {
			a, b, index := "", "", i
			if i < d.End {
				a = from[i]
			}
			if j < d.ReplEnd {
				b, index = to[j], j
			}
			if w.isFull() {
				w.compare("", a, b, depth) // it is only counted
			} else if a != b {
				w.compare(path+"["+strconv.Itoa(index)+"]", a, b, depth)
			}
		}
	}
}

// inside returns the elements of a valid array, or in turn the names and values of a valid object.
func inside(container string) (parts []string) {
	start, depth := 1, 0
	for i := 1; i < len(container); i++ {
		switch c := container[i]; {
		case c == '"':
			for i++; container[i] != '"'; i++ {
				if container[i] == '\\' {
					i++
				}
			}
		case c == '{' || c == '[':
			depth++
		case depth > 0 && (c == '}' || c == ']'):
			depth--
		case depth == 0 && (c == ',' || c == ':' || c == '}' || c == ']'):
			if part := strings.Trim(container[start:i], jsonSpace); part != "" {
				parts = append(parts, part)
			}
			start = i + 1
		}
	}
	return parts
}

// members returns an object's names as JSON, in order. ok is false if one is repeated.
func members(parts []string) (names []string, values map[string]string, ok bool) {
	values = make(map[string]string, len(parts)/2)
	for i := 0; i < len(parts); i += 2 {
		name := plainly(parts[i])
		names, values[name] = append(names, name), parts[i+1]
	}
	return names, values, len(values) == len(names)
}

func memberPath(path, quoted string) string {
	name := quoted[1 : len(quoted)-1]
	if name == "" || strings.ContainsFunc(name, func(r rune) bool {
		return !unicode.IsLetter(r) && !unicode.IsDigit(r) && !strings.ContainsRune("_-$@", r)
	}) {
		return path + "[" + quoted + "]"
	}
	return strings.TrimPrefix(path+"."+name, ".")
}

// plainly returns a JSON value without the spaces and escapes that it does not need.
func plainly(value string) string {
	if sameContainer(value, value) {
		var compact bytes.Buffer
		if json.Compact(&compact, []byte(value)) == nil {
			return compact.String()
		}
	}
	var text string
	if !strings.Contains(value, `\`) || json.Unmarshal([]byte(value), &text) != nil || strings.ContainsRune(text, utf8.RuneError) {
		return value // decoding makes all that is invalid equal
	}
	plain, err := JSON(text, "")
	if err != nil {
		return value
	}
	return strings.TrimSuffix(string(plain), "\n")
}
