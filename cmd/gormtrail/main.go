// Gormtrail reads, exports, verifies and maintains an audit trail from a terminal.
//
//	export GORMTRAIL_STORE=postgres://auditor@db.example.com/shop
//	gormtrail log --user user-42 --from 7d
//	gormtrail history Order 42
//	gormtrail verify
//
// "gormtrail help" lists the commands, and "gormtrail demo" shows a made-up trail in a browser.
package main

import (
	"context"
	"os"
	"os/signal"
	"syscall"
	"time"

	"golang.org/x/term"

	"github.com/gormtrail/audit/cmd/gormtrail/internal/cli"
)

func main() {
	// A closed pipe must be an error and not the end, or an export could not record how it ended.
	signal.Ignore(syscall.SIGPIPE)
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal ends the program at once
	os.Exit(cli.Run(ctx, os.Args[1:], cli.System{
		Stdin: os.Stdin, Stdout: os.Stdout, Stderr: os.Stderr, Getenv: os.Getenv, Now: time.Now,
		StdinIsTerminal: isTerminal(os.Stdin), StdoutIsTerminal: isTerminal(os.Stdout), StderrIsTerminal: isTerminal(os.Stderr),
	}))
}

func isTerminal(file *os.File) bool { return term.IsTerminal(int(file.Fd())) }
