package logs

import "strings"

// Positions of csvlog's columns, which have only ever been added to.
const (
	csvTime     = 0
	csvUser     = 1
	csvDatabase = 2
	csvSQLState = 12
	csvMessage  = 13
	// csvContextAfter is how many columns after the message the context stands.
	csvContextAfter = 5
)

// csvRecord is a record whose quotes are still open at the end of a line.
type csvRecord struct {
	open bool
	// draft is set while the open field is a plan.
	draft  *draft
	csvlog bool
}

// cutField returns the first field of s, still escaped, if it ends on this line.
func cutField(s string) (field, rest string, ok bool) {
	if !strings.HasPrefix(s, `"`) {
		return strings.Cut(s, ",")
	}
	end := closingQuote(s[1:])
	if end < 0 {
		return s[1:], "", false
	}
	rest, ok = strings.CutPrefix(s[end+2:], ",")
	return s[1 : end+1], rest, ok
}

// closingQuote returns the index of the first quote that is not doubled, or -1.
func closingQuote(s string) int {
	for at := 0; ; at += 2 {
		next := strings.IndexByte(s[at:], '"')
		if next < 0 {
			return -1
		}
		if at += next; at+1 == len(s) || s[at+1] != '"' {
			return at
		}
	}
}

func undouble(s string) string { return strings.ReplaceAll(s, `""`, `"`) }

// csvlogFields splits the start of a csvlog record up to its message.
func csvlogFields(line string) (fields [csvMessage]string, rest string, ok bool) {
	if !hasShape(strings.TrimPrefix(line, `"`), "0000-00-00 00:00:00") {
		return fields, "", false
	}
	const longestTime = len(`"2006-01-02 15:04:05.000000 +05:30",`)
	if strings.IndexByte(line[:min(len(line), longestTime)], ',') < 0 {
		return fields, "", false
	}
	rest = line
	for i := range fields {
		if fields[i], rest, ok = cutField(rest); !ok {
			return fields, "", false
		}
	}
	state := fields[csvSQLState]
	return fields, rest, len(state) == len("00000") || state == "0" // a spreadsheet drops the zeros
}

func (s *splitter) startCSV(line string) bool {
	fields, rest, ok := csvlogFields(line)
	if !ok {
		return false
	}
	if h, ok := findHeading(rest); ok && h.prefix == `"` {
		when, _ := findTime(fields[csvTime])
		origin := Origin{Time: when, Database: undouble(fields[csvDatabase]), User: undouble(fields[csvUser])}
		s.openCSV(Entry{Origin: origin, Duration: h.duration}, h.rest)
		s.csv.csvlog = true
		return true
	}
	s.csv = csvRecord{open: hasOddQuotes(rest)}
	return true
}

func hasOddQuotes(s string) bool { return strings.Count(s, `"`)%2 == 1 }

// openField returns the start of the quoted field in which prefix ends, as it
// does where a cloud console exported the log as a table.
func openField(prefix string) (field string, ok bool) {
	at := strings.LastIndexByte(prefix, '"')
	if at < 0 || !hasOddQuotes(prefix) || at > 0 && strings.IndexByte(",;\t", prefix[at-1]) < 0 {
		return "", false
	}
	return prefix[at+1:], true
}

func (s *splitter) openCSV(entry Entry, afterHeading string) {
	d := s.queue.open(entry)
	d.crlf = strings.HasSuffix(afterHeading, "\r")
	s.csv = csvRecord{open: true, draft: d}
	if strings.TrimSpace(afterHeading) != "" {
		s.continueCSV(afterHeading)
	}
}

func (s *splitter) continueCSV(line string) bool {
	// Inside a field quotes are doubled, so this can only be a new record after a cut one.
	if _, rest, ok := csvlogFields(line); ok && len(rest) > 1 && rest[0] == '"' && rest[1] != '"' {
		s.abandonCSV()
		return false
	}
	d := s.csv.draft
	if d == nil {
		s.csv.open = !hasOddQuotes(line)
		return true
	}
	if !s.csv.csvlog {
		line = strings.TrimPrefix(line, "\t")
	}
	end := closingQuote(line)
	if end < 0 {
		s.addUndoubled(d, line)
		return true
	}
	s.addUndoubled(d, line[:end])
	rest := line[end+1:]
	if s.csv.csvlog {
		if !strings.HasPrefix(rest, ",") { // the input ended between a doubled quote's halves
			s.queue.fail(d, errCut)
		}
		d.Nested = hasContext(strings.TrimPrefix(rest, ","))
	}
	s.queue.close(d)
	s.csv = csvRecord{open: hasOddQuotes(rest)}
	return true
}

// addUndoubled adds a line of a quoted field without copying it twice.
func (s *splitter) addUndoubled(d *draft, line string) {
	s.queue.addLine(d, "")
	for {
		at := strings.IndexByte(line, '"')
		if at < 0 {
			s.queue.add(d, line)
			return
		}
		s.queue.add(d, line[:at+1])
		line = line[at+2:]
	}
}

func hasContext(afterMessage string) bool {
	var field string
	for range csvContextAfter {
		field, afterMessage, _ = cutField(afterMessage)
	}
	return field != ""
}

func (s *splitter) abandonCSV() {
	if d := s.csv.draft; d != nil {
		s.queue.fail(d, errCut)
		s.queue.close(d)
	}
	s.csv = csvRecord{}
}
