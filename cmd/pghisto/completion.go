package main

import (
	"fmt"

	"github.com/urfave/cli/v2"
)

// The shell asks pghisto itself for the candidates. urfave/cli's own way appends
// a flag to the line as typed, which after "--" would run the command.
const bashCompletion = `_pghisto() {
  local word=${COMP_WORDS[COMP_CWORD]} named=() candidates
  (( COMP_CWORD > 1 )) && named=("${COMP_WORDS[1]}")
  (( COMP_CWORD > 2 )) && [[ ${COMP_WORDS[1]} == feedback ]] && named+=("${COMP_WORDS[2]}")
  candidates=$("${COMP_WORDS[0]}" completion --list -- "${named[@]}" 2>/dev/null)
  [[ $word == -* || $candidates != -* ]] && COMPREPLY=($(compgen -W "$candidates" -- "$word"))
}
complete -o default -F _pghisto pghisto
`

const zshCompletion = "autoload -U +X bashcompinit && bashcompinit\n" + bashCompletion

func (a *app) completionCommand() *cli.Command {
	return &cli.Command{
		Name: "completion", Usage: "print a script that completes commands and flags", ArgsUsage: "bash|zsh|fish",
		Description: `Examples:
  source <(pghisto completion bash)
  pghisto completion fish > ~/.config/fish/completions/pghisto.fish`,
		Flags:  []cli.Flag{&cli.BoolFlag{Name: "list", Hidden: true}},
		Action: a.completion,
	}
}

func (a *app) completion(c *cli.Context) (err error) {
	if c.Bool("list") {
		a.listCandidates(&cli.Command{Subcommands: c.App.VisibleCommands()}, c.Args().Slice())
		return nil
	}
	script := map[string]string{"bash": bashCompletion, "zsh": zshCompletion}[c.Args().First()]
	if c.Args().First() == "fish" {
		script, err = c.App.ToFishCompletion()
	}
	if script == "" && err == nil {
		return usagef("name the shell: bash, zsh or fish")
	}
	fmt.Fprint(a.stdout, script)
	return err
}

// listCandidates prints the subcommands or else the flags of the command at path.
func (a *app) listCandidates(command *cli.Command, path []string) {
	for _, name := range path {
		if next := command.Command(name); next != nil {
			command = next
		}
	}
	for _, sub := range command.VisibleCommands() {
		fmt.Fprintln(a.stdout, sub.Name)
	}
	for _, flag := range command.VisibleFlags() {
		fmt.Fprintln(a.stdout, "--"+flag.Names()[0])
	}
}
