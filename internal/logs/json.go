package logs

import (
	"strings"

	"github.com/pghisto/pghisto/internal/jsontext"
)

// maxWrappers allows for jsonlog inside a container's log inside a cloud's export.
const maxWrappers = 3

// jsonRecord collects the members of a JSON log record, on one line or on many.
// Members are known by name wherever they nest, which covers jsonlog,
// CloudNativePG, Cloud SQL, CloudWatch, Azure, Docker and journald alike.
type jsonRecord struct {
	depth int
	// messageDepth is the depth of the object that holds the message.
	messageDepth int
	hasMessage   bool
	// The members, still escaped.
	message, time, database, user string
	nested                        bool
	// lines is set if the message is a stretch of a log that may end within a line.
	lines bool
	// bare is set if the severity is a member, so that the message has no prefix.
	bare bool

	inner   *splitter
	partial string
}

// readJSON reports whether line is part of a JSON log record.
func (s *splitter) readJSON(line string) bool {
	text := line[indentOf(line):]
	if text == "" || s.depth == maxWrappers {
		return false
	}
	r := &s.json
	switch {
	case line[0] == '{' || line[0] == '[' && hasAnyPrefix(strings.TrimSpace(line[1:])+"{", "{"):
		s.flushJSON()
		r.depth = 0
	case r.depth == 0 && !strings.HasPrefix(text, `{"`) || strings.IndexByte(`"{}[]`, text[0]) < 0:
		return false
	}
	return s.scanJSON(text)
}

// scanJSON reads a line's members. It gives up on a bare plan.
func (s *splitter) scanJSON(text string) bool {
	r, key := &s.json, ""
	for at := 0; at < len(text); at++ {
		switch c := text[at]; {
		case c == '{' || c == '[':
			r.depth, key = r.depth+1, ""
		case c == '}' || c == ']':
			if r.depth = max(0, r.depth-1); r.depth < r.messageDepth {
				s.flushJSON()
			}
		case isDigit(c):
			end := digitsEnd(text, at)
			r.set(key, text[at:end])
			at, key = end-1, ""
		case c == '"':
			end := jsontext.End(text, at)
			if end < 0 {
				s.cutJSON(text[at:])
				return true
			}
			if value := text[at+1 : end-1]; !strings.HasPrefix(text[end+indentOf(text[end:]):], ":") {
				r.set(key, value)
				key = ""
			} else if key = value; key == "Plan" || key == "Query Text" {
				r.depth = 0
				return false
			}
			at = end - 1
		}
	}
	return true
}

func (r *jsonRecord) set(key, value string) {
	switch key {
	case "message", "Message", "MESSAGE", "@message", "textPayload", "event_message", "log", "LogFileData":
		r.message, r.hasMessage, r.messageDepth = value, true, r.depth
		r.lines = key == "log" || key == "LogFileData"
	case "timestamp", "log_time", "time", "@timestamp", "TimeGenerated", "__REALTIME_TIMESTAMP":
		r.time = value
	case "dbname", "database_name":
		r.database = value
	case "user", "user_name":
		r.user = value
	case "error_severity":
		r.bare = true
	case "context":
		r.nested = value != ""
	}
}

// cutJSON handles a line that ends within a string.
func (s *splitter) cutJSON(open string) {
	r := &s.json
	if _, ok := findHeading(open); ok {
		r.message, r.hasMessage = open, true
	}
	s.abandonJSON()
	r.depth = 0
}

// abandonJSON drops a record that never closed, since its context may be missing.
func (s *splitter) abandonJSON() {
	r := &s.json
	if _, ok := findHeading(r.message); ok && s.overlong {
		s.queue.report(errTooLarge)
	} else if ok {
		s.queue.report(errCut)
	}
	r.reset()
}

func (r *jsonRecord) reset() { *r = jsonRecord{depth: r.depth, inner: r.inner, partial: r.partial} }

func (r *jsonRecord) origin(fallback Origin) Origin {
	origin := fallback
	if when, ok := findTime(r.time); ok {
		origin.Time = when
	} else if when := epochTime(r.time); !when.IsZero() {
		origin.Time = when
	}
	if r.database != "" {
		origin.Database, origin.User = jsontext.Unescape(r.database), jsontext.Unescape(r.user)
	}
	origin.Nested = r.nested
	return origin
}

// flushJSON passes on the message of the record that has just ended.
func (s *splitter) flushJSON() {
	r := &s.json
	if r.hasMessage && r.depth >= r.messageDepth {
		s.abandonJSON()
	}
	defer r.reset()
	h, hasHeading := findHeading(r.message)
	if r.bare && (!hasHeading || h.prefix != "") {
		return
	}
	if !r.hasMessage || !hasHeading && !r.lines && (r.inner == nil || r.inner.idle()) {
		return
	}
	origin := r.origin(s.wrapper)
	// With tabs the message is lines of a log, which may go on in the next record.
	if text, whole := cutEscapedNewline(h.rest); hasHeading && whole && !r.lines && !hasAnyPrefix(text, `\t`, `\u0009`) {
		if h.prefix = jsontext.Unescape(h.prefix); !h.quoted() && !strings.Contains(h.prefix, "\n") {
			s.emitMessage(Entry{Origin: originOf(h.prefix, origin), Duration: h.duration}, jsontext.Unescape(text))
		}
		return
	}
	s.splitMessage(origin)
}

// cutEscapedNewline reports whether s starts with a line break and has text after it.
func cutEscapedNewline(s string) (string, bool) {
	rest, ok := strings.CutPrefix(strings.TrimPrefix(s, `\r`), `\n`)
	return rest, ok && rest != ""
}

// splitMessage reads the record's message as lines of a log.
func (s *splitter) splitMessage(origin Origin) {
	r := &s.json
	if r.inner == nil {
		r.inner = &splitter{queue: s.queue, depth: s.depth + 1, inMessage: true}
	}
	r.inner.wrapper = origin
	text := r.partial + jsontext.Unescape(r.message)
	r.partial = ""
	// Docker splits lines at this length. Shorter ones come from shippers that drop the newline.
	const dockerLineBytes = 16 << 10
	for line := range strings.Lines(text) {
		line, ended := strings.CutSuffix(line, "\n")
		if !ended && r.lines && len(line) >= dockerLineBytes && len(line) < MaxEntryBytes {
			r.partial = line
			return
		}
		r.inner.split(line)
	}
}

// idle reports whether a line without a heading would mean nothing to s.
func (s *splitter) idle() bool {
	return s.stderr.draft == nil && len(s.syslog) == 0 && !s.csv.open && s.paste.draft == nil
}

func (s *splitter) finishJSON() {
	s.abandonJSON()
	if r := &s.json; r.inner != nil {
		if d := r.inner.stderr.draft; d != nil && r.partial != "" {
			s.queue.fail(d, errCut)
		}
		r.inner.finish()
	}
}
