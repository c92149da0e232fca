package cli

import (
	"context"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/ui/filters"
	"github.com/gormtrail/audit/internal/ui/lookup"
)

type completer = func(cmd *cobra.Command, args []string, typed string) ([]string, cobra.ShellCompDirective)

// addCompletions lets a shell complete the names that a command and those under it take.
func (a *app) addCompletions(cmd *cobra.Command) {
	entities := a.offering(func(offer lookup.Offer) []string { return offer.Entities })
	byFlag := map[string]completer{
		"entity": entities,
		"field":  a.offering(func(offer lookup.Offer) []string { return offer.Fields }),
		"event":  a.offering(func(offer lookup.Offer) []string { return offer.Events }),
		"family": a.offering(familiesOf),
		"color":  choosing("auto", "always", "never"),
	}
	if cmd.Name() == "export" && !cmd.Parent().HasParent() {
		byFlag["format"] = choosing("ndjson", "json", "csv", "cef")
	}
	for _, filter := range filters.All() {
		if filter.Choices != nil {
			byFlag[filter.Name] = choosing(filter.Choices...)
		}
	}
	cmd.LocalFlags().VisitAll(func(flag *pflag.Flag) {
		complete := byFlag[flag.Name]
		if placeholder, _ := pflag.UnquoteUsage(flag); placeholder == "NAME:ID" {
			complete = beforeAnID(entities)
		}
		if complete != nil {
			_ = cmd.RegisterFlagCompletionFunc(flag.Name, complete) // it fails only for a flag that has one
		}
	})
	if strings.HasPrefix(cmd.Use, cmd.Name()+" ENTITY") {
		cmd.ValidArgsFunction = func(cmd *cobra.Command, args []string, typed string) ([]string, cobra.ShellCompDirective) {
			if len(args) > 0 {
				return nil, cobra.ShellCompDirectiveNoFileComp
			}
			return entities(cmd, args, typed)
		}
	}
	for _, sub := range cmd.Commands() {
		a.addCompletions(sub)
	}
}

// offering completes from the store, within --tenant. A store that is slow or missing offers what it has by then.
func (a *app) offering(pick func(lookup.Offer) []string) completer {
	return func(cmd *cobra.Command, args []string, typed string) ([]string, cobra.ShellCompDirective) {
		const patience = 3 * time.Second
		ctx, cancel := context.WithTimeout(cmd.Context(), patience)
		defer cancel()
		var query audit.Query
		if flag := cmd.Flags().Lookup("entity"); flag != nil {
			query.EntityName = flag.Value.String()
		}
		var offer lookup.Offer
		_ = a.withTrail(ctx, reading, audit.Config{}, func(ctx context.Context, trail *audit.Trail) (err error) {
			offer, err = lookup.Offered(ctx, trail, query)
			return err
		})
		return choosing(slices.DeleteFunc(pick(offer), needsQuotes)...)(cmd, args, typed)
	}
}

// needsQuotes keeps a stored name from a completion script, which would expand it as the shell does.
func needsQuotes(name string) bool {
	return strings.ContainsFunc(name, func(r rune) bool {
		return !unicode.IsLetter(r) && !unicode.IsDigit(r) && !strings.ContainsRune("_.-:@/+", r)
	})
}

func choosing(names ...string) completer {
	return func(_ *cobra.Command, _ []string, typed string) ([]string, cobra.ShellCompDirective) {
		unfit := func(name string) bool { return !strings.HasPrefix(strings.ToLower(name), strings.ToLower(typed)) }
		return slices.DeleteFunc(slices.Clone(names), unfit), cobra.ShellCompDirectiveNoFileComp
	}
}

func beforeAnID(entities completer) completer {
	return func(cmd *cobra.Command, args []string, typed string) ([]string, cobra.ShellCompDirective) {
		names, directive := entities(cmd, args, typed)
		for i := range names {
			names[i] += ":"
		}
		return names, directive | cobra.ShellCompDirectiveNoSpace
	}
}

func familiesOf(offer lookup.Offer) (families []string) {
	for _, event := range offer.Events {
		if family, _, _ := strings.Cut(event, "."); !slices.Contains(families, family) {
			families = append(families, family)
		}
	}
	return families
}
