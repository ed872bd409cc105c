package main

import (
	"slices"
	"strings"

	"github.com/urfave/cli/v2"
)

// arrange puts a command line in the one order that urfave/cli reads: commands,
// flags, arguments. So flags work anywhere.
func arrange(commands []*cli.Command, args []string) ([]string, error) {
	if len(args) > 0 && (args[0] == "help" || args[0] == "--version") {
		return args, nil
	}
	var path, flags, operands []string
	// Until the command is known, a flag may be any command's.
	known := flagsOf(commands)
	for i := 0; i < len(args); i++ {
		arg := args[i]
		switch named := slices.IndexFunc(commands, func(c *cli.Command) bool { return c.HasName(arg) }); {
		case arg == "--":
			operands = append(operands, args[i+1:]...)
			i = len(args)
		case arg == "-h" && !namesHost(args[i+1:], commands, known):
			return append(path, "--help"), nil
		case hasValueAttached(known, arg):
			flags = append(flags, arg[:2], arg[2:])
		case len(arg) > 1 && arg[0] == '-':
			flags = append(flags, arg)
			if !takesValue(known, strings.TrimLeft(arg, "-")) {
				continue
			}
			i++
			if i == len(args) {
				return nil, usagef("%s needs a value", arg)
			}
			flags = append(flags, args[i])
		case named >= 0 && len(operands) == 0:
			path = append(path, arg)
			known = flagsOf(commands[named : named+1])
			commands = commands[named].Subcommands
		default:
			operands = append(operands, arg)
		}
	}
	switch {
	case len(operands) == 0:
		return append(path, flags...), nil
	case len(commands) > 0:
		return append(path, operands[0]), nil // It is no command, which matters more than any flag.
	}
	return slices.Concat(path, flags, []string{"--"}, operands), nil
}

// namesHost reports whether a -h that stands before rest has a value. If not, it asks for help.
func namesHost(rest []string, commands []*cli.Command, known []cli.Flag) bool {
	return len(rest) > 0 && takesValue(known, "h") && !strings.HasPrefix(rest[0], "-") &&
		!slices.ContainsFunc(commands, func(c *cli.Command) bool { return c.HasName(rest[0]) })
}

// hasValueAttached reports whether arg is like psql's -p5432, and no long flag with one dash.
func hasValueAttached(known []cli.Flag, arg string) bool {
	if len(arg) < 3 || arg[0] != '-' || !takesValue(known, arg[1:2]) {
		return false
	}
	name, _, _ := strings.Cut(arg[1:], "=")
	return name != "help" && !slices.ContainsFunc(known, func(f cli.Flag) bool { return slices.Contains(f.Names(), name) })
}

func flagsOf(commands []*cli.Command) (flags []cli.Flag) {
	for _, c := range commands {
		flags = slices.Concat(flags, c.Flags, flagsOf(c.Subcommands))
	}
	return flags
}

// takesValue is false for name=value, which has it already.
func takesValue(flags []cli.Flag, name string) bool {
	return slices.ContainsFunc(flags, func(f cli.Flag) bool {
		documented, ok := f.(cli.DocGenerationFlag)
		return ok && documented.TakesValue() && slices.Contains(f.Names(), name)
	})
}
