// Package cli is the gormtrail command, apart from its process so that tests can run it.
package cli

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os/user"
	"regexp"
	"runtime/debug"
	"strings"
	"syscall"
	"time"
	_ "time/tzdata" // for --zone on a machine that has none

	"github.com/spf13/cobra"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/ui/filters"
	"github.com/gormtrail/audit/internal/ui/present"
)

// A System is the world outside the command.
type System struct {
	Stdin          io.Reader
	Stdout, Stderr io.Writer
	Getenv         func(string) string
	Now            func() time.Time

	StdinIsTerminal, StdoutIsTerminal, StderrIsTerminal bool
}

// An exit ends the command with a status, after it has said why.
type exit int

const (
	exitFound       exit = 1 // it ran, and found problems or left something out
	exitFailed      exit = 2
	exitUnconfirmed exit = 3
	exitInterrupted exit = 128 + 2  // as if SIGINT had ended it
	exitPipeClosed  exit = 128 + 13 // as if SIGPIPE had ended it
)

func (e exit) Error() string { return fmt.Sprintf("exit status %d", int(e)) }

// An app is one run of the command.
type app struct {
	System
	out   *bufio.Writer
	meter meter

	store, schema, tenant, operatorID, color string
	partitioned, json                        bool
	keys                                     keyFiles
	// zone is nil unless zoneName or the environment chooses one.
	zoneName string
	zone     *time.Location
}

// Run runs the command with the arguments after its name, and returns its exit status.
func Run(ctx context.Context, args []string, system System) int {
	a := &app{System: system, out: bufio.NewWriter(impatientWriter{system.Stdout, ctx.Done()}), meter: meter{last: system.Now()}}
	root := a.rootCommand()
	root.SetArgs(append([]string{}, args...)) // cobra takes nil for os.Args
	root.SetOut(a.out)
	root.SetErr(system.Stderr)
	err := root.ExecuteContext(ctx)
	a.clearProgress()
	if flushed := a.out.Flush(); err == nil {
		err = flushed
	}
	status, explained := errors.AsType[exit](err)
	switch {
	case err == nil, explained:
		return int(status)
	case errors.Is(err, syscall.EPIPE) && errors.Is(a.out.Flush(), syscall.EPIPE):
		return int(exitPipeClosed)
	case ctx.Err() != nil:
		a.note("gormtrail: interrupted")
		return int(exitInterrupted)
	default:
		a.complain(err)
	}
	return int(exitFailed)
}

func (a *app) rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "gormtrail",
		Short: "Read, export, verify and maintain an audit trail",
		Long: `Read, export, verify and maintain an audit trail.

Name the store with --store or GORMTRAIL_STORE:
  file:DIR   sqlite:PATH   postgres://…   mysql://…/DATABASE   sqlserver://…   mongodb://…/DATABASE

Times are a day (2026-04-16, 16 Apr 2026, yesterday), a time (2026-04-16T09:30:00Z), or an age
(30min, 12h, 90d, 2 days ago). Without --zone, days are UTC's and a time needs its zone.

Exit status: 0 done; 1 problems were found, or something was left out; 2 failed;
3 nothing was changed, because --yes is missing; 130 interrupted.`,
		SilenceErrors: true, SilenceUsage: true,
		PersistentPreRunE: a.checkFlags,
	}
	if build, ok := debug.ReadBuildInfo(); ok {
		root.Version = build.Main.Version
	}
	root.SetFlagErrorFunc(flagError)
	flags := root.PersistentFlags()
	once(flags, &a.store, "store", "the store's `URL` (default $GORMTRAIL_STORE)")
	once(flags, &a.schema, "schema", "the `schema` on PostgreSQL or SQL Server (default $GORMTRAIL_SCHEMA, else audit)")
	once(flags, &a.tenant, "tenant", "confine the command to the tenant with this `ID`")
	once(flags, &a.operatorID, "operator", "your `ID` in the records of exports, purges, erasures and holds (default $GORMTRAIL_OPERATOR, else your login name)")
	once(flags, &a.zoneName, "zone", "the time `zone` to read and print times in: Europe/Berlin, +02:00 or local (default $GORMTRAIL_ZONE, else UTC)")
	flags.StringVar(&a.color, "color", "auto", "`when` to use colour: auto, always or never")
	a.keys.addFlags(flags, a.Getenv)
	root.AddCommand(
		a.logCommand(), a.showCommand(), a.transactionCommand(), a.historyCommand(), a.diffCommand(), a.actorCommand(), a.entitiesCommand(),
		a.exportCommand(), a.importCommand(), a.verifyCommand(), a.checkpointCommand(), a.keygenCommand(), a.reconcileCommand(), a.doctorCommand(),
		a.subjectCommand(), a.eraseCommand(), a.purgeCommand(), a.holdCommand(), a.migrateCommand(), a.serveCommand(), a.demoCommand(),
	)
	a.addCompletions(root)
	return root
}

func (a *app) checkFlags(*cobra.Command, []string) (err error) {
	if a.color != "auto" && a.color != "always" && a.color != "never" {
		return errors.New("--color must be auto, always or never")
	}
	switch name := cmp.Or(a.zoneName, a.Getenv("GORMTRAIL_ZONE")); strings.ToLower(name) {
	case "":
	case "local":
		a.zone = time.Local
	default:
		if a.zone, err = filters.Zone(name); err != nil {
			return fmt.Errorf("--zone or GORMTRAIL_ZONE: %w", err)
		}
	}
	return nil
}

// scoped returns the context of the operator, in the tenant if one is named.
func (a *app) scoped(ctx context.Context) context.Context {
	return audit.WithTenant(audit.WithActor(ctx, a.operator()), audit.Tenant{ID: a.tenant})
}

func (a *app) operator() audit.Actor {
	login := "unknown"
	if current, err := user.Current(); err == nil {
		login = current.Username
	}
	return audit.Actor{ID: cmp.Or(a.operatorID, a.Getenv("GORMTRAIL_OPERATOR"), login)}
}

var (
	passwordInURL = regexp.MustCompile(`(://[^:/@\s]*:).*@`)
	passwordInDSN = regexp.MustCompile(`([^:\s"]*:)\S*@((?:tcp|unix)\()`)
	namedSecret   = regexp.MustCompile(`(?i)((?:password|pwd)=|PRIVATE\+KEY\+)\S+`)
	// The library's words for its settings mean nothing on a command line.
	settingsAsFlags = strings.NewReplacer(
		"Config.SigningKey or Config.PublicKeys: ", "",
		"Config.SigningKey is not set", "there is no signing key; give --signing-key-file or GORMTRAIL_SIGNING_KEY",
		"Config.PublicKeys", "--public-key-file", "Config.HashKey", "the hash key", "Config.OldHashKeys", "--old-hash-key-file", "Config.Schema", "--schema",
		"Config.Partitioned", "--partitioned", "VerifyOptions.Checkpoint", "--checkpoint",
		"verify it and set Config.AdoptUnsigned", "leave the key out, or verify it and let the application adopt it with Config.AdoptUnsigned",
		"ImportOptions.ArchiveOf", "--archive-of", "from GenerateKey", "from gormtrail keygen",
	)
	migrationAdvice = regexp.MustCompile(`run gormtrail migrate, .*SkipMigration`)
	packagePrefixes = regexp.MustCompile(`(?m)(^|: )(?:(?:audit|export|invalid input): )+`)
)

// complain prints an error, which may quote stored text or a misplaced argument.
func (a *app) complain(err error) {
	text := namedSecret.ReplaceAllString(passwordInURL.ReplaceAllString(passwordInDSN.ReplaceAllString(err.Error(), "${1}[hidden]@$2"), "${1}[hidden]@"), "${1}[hidden]")
	text = migrationAdvice.ReplaceAllString(settingsAsFlags.Replace(text), "check --store and --schema, or run gormtrail migrate")
	text = packagePrefixes.ReplaceAllString(text, "$1")
	prefix := "gormtrail: "
	for line := range strings.Lines(text) {
		a.note("%s%s", prefix, present.Line(strings.TrimSpace(line), messageBytes))
		prefix = "  "
	}
}
