package seam

import "github.com/gormtrail/audit/internal/catalog"

// A RulesPort is embedded in redact's sets of rules, so that a check can read them, and a Trail can
// tell a property that a rule leaves out from one that was missed.
type RulesPort struct {
	// These are pointers so that the sets stay comparable.
	list     *[]catalog.Rule
	excluded *func(entity, property string) bool
}

// NewRulesPort returns the RulesPort of some rules. excluded is nil for those of a reader.
func NewRulesPort(list []catalog.Rule, excluded func(entity, property string) bool) RulesPort {
	return RulesPort{&list, &excluded}
}

func (p RulesPort) rules() RulesPort { return p }

func portOf[S any](set S) (port RulesPort, ok bool) {
	if holder, has := any(set).(interface{ rules() RulesPort }); has {
		port = holder.rules()
	}
	return port, port.list != nil
}

// Excludes reports whether a stage has a RulesPort which says that it leaves a property out.
func Excludes[S any](stage S, entity, property string) bool {
	port, ok := portOf(stage)
	return ok && *port.excluded != nil && (*port.excluded)(entity, property)
}

// RulesOf returns the rules of a stage or a reader policy, if it has a RulesPort.
func RulesOf[S any](set S) ([]catalog.Rule, bool) {
	if port, ok := portOf(set); ok {
		return *port.list, true
	}
	return nil, false
}
