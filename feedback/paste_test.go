package feedback_test

import (
	"fmt"
	"regexp"
	"strings"
	"testing"
)

// explained returns the sample's join in each format, as EXPLAIN prints it.
func explained(t testing.TB) map[string]string {
	messages := sampleMessages(t)
	body := func(i int, from string) string {
		_, rest, _ := strings.Cut(messages[i].text, from)
		return from + rest
	}
	indent := func(text string) string {
		return eachLine(text, func(_ int, line string) string { return "  " + line })
	}
	return map[string]string{
		"text": body(1, "Aggregate") + "\nPlanning Time: 0.1 ms\nExecution Time: 0.3 ms",
		"json": "[\n" + indent("{\n  "+body(5, `"Plan"`)) + "]",
		"yaml": "- " + indent(body(9, "Plan:"))[2:] + "  Execution Time: 0.3",
		"xml": "<explain xmlns=\"http://www.postgresql.org/2009/explain\">\n  <Query>\n" +
			indent("  "+strings.TrimSuffix(body(13, "<Plan>"), "</explain>")) + "  </Query>\n</explain>",
	}
}

// framed draws a table around a plan, with a mark where one cell has several lines.
func framed(head, left, mark, right, foot string) func(format, plan string) string {
	return func(format, plan string) string {
		last := strings.Count(plan, "\n")
		return head + eachLine(plan, func(i int, line string) string {
			if format == "text" || i == last {
				return fmt.Sprintf("%s%-150s %s", left, line, right)
			}
			return fmt.Sprintf("%s%-150s%s%s", left, line, mark, right)
		}) + foot
	}
}

var clients = map[string]func(format, plan string) string{
	"bare":     func(_, plan string) string { return plan },
	"psql":     framed("shop=# explain analyze select 1;\n   QUERY PLAN\n--------\n", " ", "+", "", "(12 Zeilen)\n\nTime: 1 ms\n"),
	"bordered": framed("╔══╗\n║ QUERY PLAN ║\n╠══╣\n", "║ ", "↵", "║", "╚══╝\n"),
	"expanded": framed("-[ RECORD 1 ]----\n", "QUERY PLAN | ", "+", "", "\n"),
	"dbeaver": func(format, plan string) string {
		if format != "text" {
			plan = strings.ReplaceAll(plan, "\n", "¶")
		}
		return framed("QUERY PLAN |\n-----+\n", "", "", "|", "")("text", plan)
	},
	"pgadmin": func(format, plan string) string {
		if format != "text" {
			return "\"QUERY PLAN\"\n" + quoteCSV(plan) + "\n"
		}
		return eachLine(plan, func(_ int, line string) string { return quoteCSV(line) })
	},
	"markdown": framed("It is slow:\n\n```\n", "", "", "", "```\nAny ideas?\n"),
	"indented": framed("It is slow:\n\n", "\t", "", "", ""),
	"web page": func(_, plan string) string { return strings.ReplaceAll(plan, "  ", "\u00a0\u00a0") },
}

func TestPastes(t *testing.T) {
	for format, plan := range explained(t) {
		for client, print := range clients {
			t.Run(client+"/"+format, func(t *testing.T) {
				text, want := print(format, plan), sampleRecords[1:3]
				read(t, text).want(t, want...)
				read(t, strings.ReplaceAll(text+"\n"+text, "\n", "\r\n")).want(t, want[0], want[1], want[0], want[1])
			})
		}
	}
}

func TestJSONPlansOnOneLine(t *testing.T) {
	line := regexp.MustCompile(`\n *`).ReplaceAllString(explained(t)["json"], "")
	object, want := line[1:len(line)-1], sampleRecords[1:3]
	read(t, "["+object+","+object+"]").want(t, want[0], want[1], want[0], want[1])
	read(t, object+"\n"+`{"Execution Time": 1, `+object[1:]).want(t, want[0], want[1], want[0], want[1])
}

func TestWrappedLinesNeverGiveWrongRecords(t *testing.T) {
	plan := framed("  QUERY PLAN\n--------\n", " ", "", "", "")("text", explained(t)["text"])
	whole := 0
	for width := 30; width < 120; width++ {
		wrapped := eachLine(plan, func(_ int, line string) string {
			var parts []string
			for line = strings.TrimRight(line, " "); len(line) > width; line = line[width:] {
				parts = append(parts, line[:width])
			}
			return strings.Join(append(parts, line), "\n")
		})
		got := read(t, wrapped)
		for _, r := range got.records {
			if text := describe(r); r.Usable() && text != sampleRecords[1] && text != sampleRecords[2] {
				t.Errorf("at width %d: %s", width, text)
			}
		}
		if got.summary.Usable == 2 {
			whole++
		} else if width >= 80 {
			t.Errorf("at width %d: %q", width, got.described())
		}
	}
	t.Log(whole, "widths gave every record")
}

func TestPsqlWrappedFormat(t *testing.T) {
	read(t, ` Seq Scan on t  (cost=0.00..1.00 rows=1 wi.
.dth=4) (actual rows=7 loops=1)
   Filter: (name = 'a long value that goes.
. on'::text)
`).want(t, "t: name = 'a long value that goes on'::text → 7")
}
