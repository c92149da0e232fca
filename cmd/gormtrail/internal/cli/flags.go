package cli

import (
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/ui/filters"
)

// A textFlag refuses an empty value: a shell variable that is unset must not widen a purge.
type textFlag func(string) error

func (f textFlag) Set(value string) error {
	if value == "" {
		return errors.New("the value is empty")
	}
	return f(value)
}

func (textFlag) String() string { return "" }
func (textFlag) Type() string   { return "string" }

// once adds a flag that takes one value, where pflag would keep the last and drop the others.
func once(flags *pflag.FlagSet, target *string, name, usage string) {
	flags.Var(textFlag(func(value string) error {
		if *target != "" && *target != value { // shell completion reads each flag twice
			return errors.New("it is given more than once")
		}
		*target = value
		return nil
	}), name, usage)
}

func many(flags *pflag.FlagSet, target *[]string, name, usage string) {
	flags.Var(textFlag(func(value string) error {
		*target = append(*target, value)
		return nil
	}), name, usage)
}

// A filterFlag keeps its values for filters.ParseIn.
type filterFlag struct {
	filters.Filter
	values url.Values
}

func (f filterFlag) Set(value string) error {
	if value == "" {
		return errors.New("the value is empty")
	}
	f.values.Add(f.Name, value)
	return nil
}

func (f filterFlag) String() string { return f.values.Get(f.Name) }

func (f filterFlag) Type() string {
	if f.Switch {
		return "bool"
	}
	return "string"
}

// filterFlags adds the named filters, or all, and returns the function that reads them.
func (a *app) filterFlags(cmd *cobra.Command, names ...string) func() (audit.Query, error) {
	values := url.Values{}
	for _, filter := range filters.All() {
		if filter.Name != "tenant" && (len(names) == 0 || slices.Contains(names, filter.Name)) { // every command has --tenant
			if flag := cmd.Flags().VarPF(filterFlag{filter, values}, filter.Name, "", filter.Help); filter.Switch {
				flag.NoOptDefVal = "true"
			}
		}
	}
	return func() (audit.Query, error) {
		query, err := filters.ParseIn(values, a.Now(), a.zone)
		if err != nil {
			return query, flagValueError(err)
		}
		query.Progress = a.searchProgress
		return query, nil
	}
}

// flagValueError words for a terminal an error that starts with a filter's name.
func flagValueError(err error) error {
	return errors.New("--" + strings.Replace(err.Error(), "choose a zone for all times", "set --zone or GORMTRAIL_ZONE", 1))
}

// flagError names the flag that an unknown one was likely meant to be.
func flagError(cmd *cobra.Command, err error) error {
	if typed, ok := strings.CutPrefix(err.Error(), "unknown flag: --"); ok {
		var names []string
		cmd.Flags().VisitAll(func(flag *pflag.Flag) { names = append(names, flag.Name) })
		if meant := filters.Meant(typed, names); meant != "" {
			err = fmt.Errorf("%w; the nearest is --%s", err, meant)
		}
	}
	return fmt.Errorf("%w; see %s --help", err, cmd.CommandPath())
}

func (a *app) jsonFlag(cmd *cobra.Command) {
	cmd.Flags().BoolVar(&a.json, "json", false, "print JSON, one object on each line")
}

// arguments demands a number of arguments, and answers with the usage line.
func arguments(count int) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) != count {
			return fmt.Errorf("wrong number of arguments; usage: %s", cmd.UseLine())
		}
		return nil
	}
}
