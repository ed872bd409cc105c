package main

import (
	"fmt"
	"io"
	"strings"

	"github.com/urfave/cli/v2"
)

// manCommand is for make dist.
func (a *app) manCommand() *cli.Command {
	return &cli.Command{
		Name: "man", Usage: "print the manual page", Hidden: true, Before: noArguments,
		Description: "Examples:\n  pghisto man | man -l -",
		Action: func(c *cli.Context) error {
			fmt.Fprintf(a.stdout, ".TH PGHISTO 1 \"\" \"pghisto %s\"\n.SH NAME\npghisto \\- %s\n", roff(c.App.Version), roff(c.App.Usage))
			printManSection(a.stdout, "DESCRIPTION", asCommand(c.App))
			return nil
		},
	}
}

// printManSection prints a command's help as it is, and then that of its subcommands.
func printManSection(w io.Writer, title string, c *cli.Command) {
	var help strings.Builder
	printHelp(&help, c)
	fmt.Fprintf(w, ".SH %s\n.nf\n%s.fi\n", title, roff(help.String()))
	for _, sub := range c.VisibleCommands() {
		if sub.Name != "help" {
			named := *sub
			named.HelpName = c.HelpName + " " + sub.Name
			printManSection(w, strings.ToUpper(named.HelpName), &named)
		}
	}
}

// roff escapes text. Quotes and hyphens stay those that a shell reads.
func roff(text string) string {
	var escaped strings.Builder
	for _, r := range strings.NewReplacer(`\`, `\e`, "'", `\(aq`, "-", `\-`, "\n.", "\n\\&.").Replace(text) {
		if r < 0x80 {
			escaped.WriteRune(r)
		} else {
			fmt.Fprintf(&escaped, `\[u%04X]`, r)
		}
	}
	return escaped.String()
}
