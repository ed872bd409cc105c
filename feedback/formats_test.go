package feedback_test

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"
)

func quoteJSON(text string) string {
	quoted, _ := json.Marshal(text) // a string always encodes
	return string(quoted)
}

func quoteCSV(text string) string { return `"` + strings.ReplaceAll(text, `"`, `""`) + `"` }

func csvlog(m message, context string) string {
	return m.time + `,"app","shop",7,"[local]",1.7,4,"SELECT",2026-12-20 06:00:00 UTC,2/2,0,LOG,00000,` +
		quoteCSV(m.text) + ",,,,," + context + `,,,,"psql","client backend",,0` + "\n"
}

// delimited is csvlog as a spreadsheet saves it.
func delimited(m message, delimiter string) string {
	before, after, _ := strings.Cut(csvlog(message{time: m.time, text: "@"}, ""), `"@"`)
	resave := strings.NewReplacer(",", delimiter, `"`, "", "00000", "0").Replace
	return resave(before) + quoteCSV(m.text) + resave(after)
}

func jsonlog(m message, more string) string {
	return fmt.Sprintf(`{"timestamp":%q,"user":"app","dbname":"shop","pid":7,"error_severity":"LOG","message":%s,%s"query_id":0}`+"\n", m.time, quoteJSON(m.text), more)
}

// chunks splits a message as the server does for syslog.
func chunks(text string) (parts []string) {
	const limit = 900
	for line := range strings.SplitSeq(strings.TrimSuffix(text, "\n"), "\n") {
		for len(line) > limit {
			at := strings.LastIndexByte(line[:limit+1], ' ')
			if at <= 0 {
				at = limit
			}
			parts, line = append(parts, line[:at]), line[at:]
		}
		parts = append(parts, line)
	}
	return parts
}

// syslog numbers each chunk in a header whose verbs are the message's number and the chunk's.
func syslog(header, tab string) func(message) string {
	return func(m message) string {
		return eachLine(strings.Join(chunks(m.stderr()), "\n"), func(i int, chunk string) string {
			return fmt.Sprintf(header, len(m.text), i+1) + strings.ReplaceAll(chunk, "\t", tab)
		})
	}
}

func wrapLines(format func(i int, line string) string) func(message) string {
	return func(m message) string { return eachLine(m.stderr(), format) }
}

func prefixed(prefix string) func(message) string {
	return func(m message) string { return strings.ReplaceAll(prefix, "%m", m.time) + m.tabbed() }
}

// logFormats write a message in each way that logs reach people. All keep its time and database.
var logFormats = map[string]func(message) string{
	"stderr":      message.stderr,
	"labels":      prefixed("%m [7]: [3-1] user=app,db=shop,app=a \"b,client=::1 LOG:  "),
	"rds":         prefixed("%m:10.0.0.1(5432):app@shop:[7]:LOG:  "),
	"commas":      prefixed("%m,app@shop,7,NOTICE:  "),
	"zone colon":  prefixed("%m:  app@shop LOG:  "),
	"verbose":     prefixed("%m db=shop LOG:  00000: "),
	"russian":     prefixed("%m [7] app@shop СООБЩЕНИЕ:  "),
	"chinese":     prefixed("%m [7] app@shop 日志:  "),
	"csvlog":      func(m message) string { return csvlog(m, "") },
	"jsonlog":     func(m message) string { return jsonlog(m, "") },
	"spaces":      func(m message) string { return strings.ReplaceAll(m.stderr(), "\t", "        ") },
	"no tabs":     func(m message) string { return strings.ReplaceAll(m.stderr(), "\t", "") },
	"rsyslog":     syslog("Dec 20 06:58:18 db1 postgres[7]: [%d-%d] ", "#011"),
	"rfc5424":     syslog("<134>1 2026-12-20T06:58:18+00:00 10.0.0.2 postgres 7 - - [%d-%d] ", "\t"),
	"journalctl":  syslog("Dec 20 06:58:18 db1 postgres[7]: [%d-%d] ", "        "),
	"unsequenced": syslog("Dec 20 06:58:18 db1 postgres[7]: [%[2]d] ", "#011"),
	"heroku":      syslog("2026-12-20T06:58:18+00:00 app[postgres.7]: [GREEN] [%d-%d] ", "\t"),
	"unsplit": func(m message) string {
		escaped := strings.NewReplacer("\n", "#012", "\t", "#011").Replace(m.stderr())
		return "Dec 20 06:58:18 db1 postgres[7]: [9] " + escaped + "\n"
	},
	"compose": wrapLines(func(_ int, line string) string { return "db-1  | " + line + "\ndb-2  | \t  Filter: (x = 1)" }),
	"kubernetes": wrapLines(func(i int, line string) string {
		stamp := fmt.Sprintf("2026-12-20T06:58:18.%dZ stderr ", i*37)
		if half := len(line) / 2; i > 1 && half > 0 {
			return stamp + "P " + line[:half] + "\n" + stamp + "F " + line[half:]
		}
		return stamp + "F " + line
	}),
	"docker": wrapLines(func(_ int, line string) string {
		return `{"log":` + quoteJSON(line+"\n") + `,"stream":"stderr","time":"2026-12-20T06:58:18.1Z"}`
	}),
	"jsonlog in docker": func(m message) string { return `{"log":` + quoteJSON(jsonlog(m, "")) + "}\n" },
	"journald":          wrapLines(func(_ int, line string) string { return `{"MESSAGE":` + quoteJSON(line) + `,"_PID":"7"}` }),
	"cloudnativepg": func(m message) string {
		return fmt.Sprintf(`{"level":"info","ts":1.5,"msg":"record","record":{"log_time":%q,"user_name":"app","database_name":"shop","error_severity":"LOG","message":%s}}`+"\n",
			m.time, quoteJSON(m.text))
	},
	"cloud sql": func(m message) string {
		return fmt.Sprintf("  {\n    \"resource\": {\n      \"type\": \"cloudsql_database\"\n    },\n    \"textPayload\": %s,\n    \"timestamp\": %q\n  },\n",
			quoteJSON("[7]: [1-1] db=shop,user=app LOG:  "+m.text), m.time[:10]+"T"+m.time[11:23]+"Z")
	},
	"cloudwatch": func(m message) string {
		return `{"events":[{"timestamp":1797749898000,"message":` + quoteJSON(strings.TrimSpace(m.stderr())) + `,"ingestionTime":1}]}` + "\n"
	},
	"rds download": func(m message) string {
		return "{\n    \"LogFileData\": " + quoteJSON("x LOG:  checkpoint\n"+m.stderr()) + "\n}\n"
	},
	"azure": func(m message) string {
		return `{"time":"2026-12-20T06:58:19Z","properties":{"message":` + quoteJSON(m.time+"-1.7,db=shop,LOG:  "+m.text) + "}}\n"
	},
	"fields and values": func(m message) string {
		return fmt.Sprintf(`{"results": [[{"field": "@message", "value": %s}, {"field": "db", "value": "shop"}, {"field": "@timestamp", "value": %q}]]}`+"\n",
			quoteJSON("LOG:  "+strings.TrimSpace(m.tabbed())), m.time)
	},
	"typed attributes": func(m message) string {
		return fmt.Sprintf(`{"logRecords":[{"timeUnixNano":"%d","body":{"stringValue":%s},"attributes":[{"key":"db.name","value":{"stringValue":"shop"}}]}]}`+"\n",
			must(time.Parse("2006-01-02 15:04:05.000 MST", m.time)).UnixNano(), quoteJSON(m.text))
	},
	"times and lines": func(m message) string {
		return rows(`{"streams": [{"values": [`, `["1797749898000000000", %s]`, ", ", "]}]}", quoteJSON)(m.stderr())
	},
	"an unknown key": wrapLines(func(_ int, line string) string { return `{"host": "db1", "_raw": ` + quoteJSON(line) + "}" }),
	"the original kept": func(m message) string {
		return fmt.Sprintf(`{"hits": [{"message": %s, "event": {"original": %[1]s}, "level": "info"}]}`+"\n", quoteJSON(m.stderr()))
	},
	"logfmt":         func(m message) string { return "level=info msg=" + quoteJSON(m.stderr()) + " stream=stderr\n" },
	"escaped":        func(m message) string { return escapeLines(m.stderr()) + "\n" },
	"semicolons":     func(m message) string { return delimited(m, ";") },
	"spaced":         func(m message) string { return delimited(m, ", ") },
	"tabs":           func(m message) string { return delimited(m, "\t") },
	"console export": func(m message) string { return "17," + quoteCSV(strings.TrimSpace(m.stderr())) + ",x\n" },
}

func TestEveryLogFormatGivesTheSameRecords(t *testing.T) {
	reference := read(t, sampleLog(t))
	reference.want(t, slices.Repeat(sampleRecords, 4)...)
	for name, format := range logFormats {
		for ending, newline := range map[string]string{"lf": "\n", "crlf": "\r\n"} {
			t.Run(name+"/"+ending, func(t *testing.T) {
				text := join(sampleMessages(t), format)
				if name == "cloud sql" {
					text = "[\n" + text + "]\n"
				}
				got := read(t, strings.ReplaceAll(text, "\n", newline))
				got.want(t, reference.described()...)
				for i, r := range got.records[:min(len(got.records), len(reference.records))] {
					if want := reference.records[i]; r.ID != want.ID || !r.Time.Equal(want.Time) || r.Database != "shop" {
						t.Fatalf("record %d is %s at %s in %q, want %s at %s in shop", i, r.ID, r.Time, r.Database, want.ID, want.Time)
					}
				}
			})
		}
	}
}

func TestLongLinesSurviveEveryLogFormat(t *testing.T) {
	value := strings.Repeat("word ", 400) + strings.Repeat("x", 20_000)
	m := message{"2026-12-20 06:58:18.074 UTC", "duration: 1.0 ms  plan:\nQuery Text: q\n" +
		"Seq Scan on t  (cost=0.00..1.00 rows=1 width=4) (actual rows=7 loops=1)\n  Filter: (a = '" + value + "')"}
	for name, format := range logFormats {
		if name != "cloud sql" && name != "journalctl" {
			t.Run(name, func(t *testing.T) { read(t, format(m)).want(t, "t: a = '"+value+"' → 7") })
		}
	}
}

func TestCSVRecordsEndInCRWithLFInTheirCells(t *testing.T) {
	for _, header := range []string{"", "log_time,user_name\r"} {
		text := header
		for _, m := range sampleMessages(t)[:4] {
			for _, record := range []string{csvlog(m, ""), csvlog(message{m.time, "checkpoint starting"}, "")} {
				text += strings.TrimSuffix(record, "\n") + "\r"
			}
		}
		read(t, text).want(t, sampleRecords...)
	}
}

func TestCSVWithRewrittenTimesKeepsItsDatabase(t *testing.T) {
	got := read(t, delimited(message{"20.12.2026 06:58", sampleMessages(t)[0].text}, ";"))
	got.want(t, sampleRecords[0])
	if got.records[0].Database != "shop" {
		t.Errorf("the database is %q", got.records[0].Database)
	}
}

func TestInterleavedSyslog(t *testing.T) {
	var streams [][]string
	for i, m := range sampleMessages(t) {
		text := syslog(fmt.Sprintf("Dec 20 06:58:18 db1 postgres[%d]: [%%d-%%d] ", 100+i), "#011")(m)
		streams = append(streams, strings.SplitAfter(text, "\n"))
	}
	var lines []string
	for turn := range 200 {
		for _, stream := range streams {
			if turn < len(stream) {
				lines = append(lines, stream[turn])
			}
		}
	}
	want := slices.Repeat(sampleRecords, 4)
	read(t, strings.Join(lines, "")).want(t, want...)

	lost := slices.Index(lines, streams[0][3])
	read(t, strings.Join(slices.Delete(lines, lost, lost+1), "")).
		want(t, append(want[1:], "stdin:1: syslog lost or reordered lines of the entry")...)
}

func TestNestedStatementsMayStopEarly(t *testing.T) {
	m := sampleMessages(t)[0]
	tagged := syslog("Dec 20 06:58:18 db1 postgres[7]: [%d-%d] ", "#011")(m)
	for name, text := range map[string]string{
		"stderr":  m.stderr() + m.time + " [7] CONTEXT:  SQL function \"f\" statement 1\n",
		"german":  m.stderr() + m.time + " [7] ZUSAMMENHANG:  SQL-Anweisung\n",
		"csvlog":  csvlog(m, `"SQL statement ""select"""`),
		"jsonlog": jsonlog(m, `"context":"SQL statement",`),
		"syslog":  tagged + fmt.Sprintf("Dec 20 06:58:18 db1 postgres[7]: [%d-7] CONTEXT:  SQL statement\n", len(m.text)),
	} {
		t.Run(name, func(t *testing.T) {
			read(t, text).want(t, sampleRecords[0]+" may have stopped early: under the function that ran the query")
		})
	}
}

func TestPlansQuotedInOtherMessagesAreIgnored(t *testing.T) {
	for _, quoted := range sampleMessages(t) {
		for _, opening := range []string{"statement: INSERT INTO notes VALUES ($$LOG:  ", "statement: SELECT $$\nLOG:  "} {
			for name, format := range logFormats {
				if got := read(t, format(message{quoted.time, opening + quoted.text + "$$)"})); len(got.records) > 0 && name != "no tabs" && name != "spaces" {
					t.Fatalf("%s: a logged statement gave %q", name, got.described())
				}
			}
		}
	}
}

func TestTimesInPrefixes(t *testing.T) {
	m := sampleMessages(t)[0]
	for prefix, want := range map[string]string{
		"2026-07-01 12:00:00 CEST ":      "07-01 10:00:00.000",
		"2026-07-01 12:00:00.25 +0530 ":  "07-01 06:30:00.250",
		"[7] 2026-07-01 12:00:00 -03 ":   "07-01 15:00:00.000",
		"1782907200.123 [7] ":            "07-01 12:00:00.123",
		"Feb 29 13:15:39 db postgres: ":  "02-29 13:15:39.000",
		"2026-07-01T12:00:00-07:00 db: ": "07-01 19:00:00.000",
		"":                               "01-01 00:00:00.000",
	} {
		if got := read(t, prefix+"LOG:  "+m.tabbed()).records[0].Time.Format("01-02 15:04:05.000"); got != want {
			t.Errorf("%q gives %s, want %s", prefix, got, want)
		}
	}
}
