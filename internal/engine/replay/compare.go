package replay

// Compare returns a field's values in two states of one row, and whether they are known to differ.
func Compare(before, after *Row, name string) (_ Value, differs bool) {
	old, hadIt := before.Fields[name]
	now, hasIt := after.Fields[name]
	if !hadIt && !before.absent() && !before.lacked[name] || !hasIt && !after.absent() && !after.lacked[name] {
		return Value{}, false
	}
	first, second := before.source[name], after.source[name]
	v := second.Value
	if !hasIt {
		v = first.Value
	}
	v.Old, v.New = old, now
	v.Redacted, v.Cut = first.Redacted || second.Redacted, first.Cut || second.Cut
	// One mask stands for many values.
	written := before.writes[name] != after.writes[name]
	return v, !same(old, now) || v.Redacted && written && old != nil
}

// absent reports whether the row is known not to be in its table.
func (r *Row) absent() bool {
	return !r.Stored() && (r.Last != nil || r.Next != nil && !r.Next.Observed)
}
