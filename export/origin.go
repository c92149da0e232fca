package export

import "github.com/gormtrail/audit/internal/ui/present"

// actionOf gives an observation words of its own, so that no rule or filter for what users do takes
// it for a change. A cascade is a real delete or update, and keeps that name.
func actionOf(deed present.Deed) string {
	if deed.Origin == present.Observed {
		return deed.String()
	}
	return deed.Action.String()
}

// originsOf names how a change came about, unless the actor simply made it.
func originsOf(origin present.Origin, undoes bool) (words []string) {
	if origin != present.Own {
		words = append(words, string(origin))
	}
	if undoes {
		words = append(words, "undo")
	}
	return words
}
