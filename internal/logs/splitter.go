package logs

import "strings"

// splitter sorts lines into entries. A JSON wrapper's messages go to a second
// splitter, since they may be lines of any log format themselves.
type splitter struct {
	queue *queue
	// wrapper is what an enclosing JSON record says about the current line.
	wrapper Origin
	depth   int
	// overlong is set if the current line is only the start of a longer one.
	overlong bool
	// inMessage is set after a log line, so that the text of someone's
	// statement is not taken for a pasted plan.
	inMessage bool

	stderr stderrEntry
	syslog map[int]*syslogEntry // by process
	csv    csvRecord
	json   jsonRecord
	paste  paste
}

func (s *splitter) split(line string) {
	switch {
	case s.csv.open && s.continueCSV(line):
	case s.stderr.draft != nil && s.continueStderr(line):
	case s.inMessage && strings.HasPrefix(line, "\t"):
	case s.paste.draft != nil && s.continuePaste(line):
	case len(s.syslog) > 0 && s.continueSyslog(line):
	case s.readJSON(line), s.startCSV(line), s.startStderr(line):
		s.inMessage = true
	case line != "" && isDigit(line[0]) || hasSeverity(line):
		s.inMessage = true
	default:
		s.inMessage = s.inMessage && strings.TrimSpace(line) == ""
		s.startPaste(line)
	}
}

// finish settles what is open at the end of the input.
func (s *splitter) finish() {
	if s.csv.open {
		s.abandonCSV()
	}
	if s.paste.draft != nil {
		s.closePaste()
	}
	s.finishJSON()
}

func isDigit(c byte) bool { return '0' <= c && c <= '9' }

func isUpper(c byte) bool { return 'A' <= c && c <= 'Z' }

// digitsEnd returns the index past the digits at s[at:].
func digitsEnd(s string, at int) int {
	for at < len(s) && isDigit(s[at]) {
		at++
	}
	return at
}

// number returns the value of a few digits.
func number(digits string) int {
	n := 0
	for i := range len(digits) {
		n = n*10 + int(digits[i]-'0')
	}
	return n
}

func hasAnyPrefix(s string, prefixes ...string) bool {
	for _, prefix := range prefixes {
		if strings.HasPrefix(s, prefix) {
			return true
		}
	}
	return false
}

// indentOf returns the number of spaces and tabs that s starts with.
func indentOf(s string) int {
	n := 0
	for n < len(s) && (s[n] == ' ' || s[n] == '\t') {
		n++
	}
	return n
}
