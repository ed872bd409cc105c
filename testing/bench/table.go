package main

import (
	"fmt"
	"io"
	"strings"
)

// printHeader starts a Markdown table.
func printHeader(out io.Writer, titles ...string) {
	fmt.Fprintln(out)
	printRow(out, titles...)
	fmt.Fprintln(out, strings.Repeat("| --- ", len(titles))+"|")
}

func printRow(out io.Writer, cells ...string) {
	fmt.Fprintln(out, "| "+strings.Join(cells, " | ")+" |")
}
