package feedback_test

import (
	"fmt"
	"html"
	"regexp"
	"strconv"
	"strings"
	"testing"
)

// margin puts a format's text before each line. Its verb, if it has one, is a number that grows a digit.
func margin(format string) func(string) string {
	return func(text string) string {
		return eachLine(text, func(i int, line string) string {
			return strings.Split(fmt.Sprintf(format, i+97), "%!")[0] + line
		})
	}
}

// pythonString quotes as repr does.
func pythonString(text string) string {
	text = strings.NewReplacer(`\`, `\\`, "\n", `\n`).Replace(text)
	if strings.Contains(text, "'") && !strings.Contains(text, `"`) {
		return `"` + text + `"`
	}
	return "'" + strings.ReplaceAll(text, "'", `\'`) + "'"
}

// rows prints each line as a row of a driver's result.
func rows(head, row, separator, foot string, quote func(string) string) func(string) string {
	return func(text string) string {
		var printed []string
		for line := range strings.SplitSeq(strings.TrimSuffix(text, "\n"), "\n") {
			printed = append(printed, strings.Replace(row, "%s", quote(line), 1))
		}
		return head + strings.Join(printed, separator) + foot + "\n"
	}
}

func within(head, foot string, quote func(string) string) func(string) string {
	return func(text string) string { return head + quote(text) + foot + "\n" }
}

func unchanged(text string) string { return text }

var escapeLines = strings.NewReplacer(`\`, `\\`, "\n", `\n`, "\t", `\t`).Replace

// margins can stand before a server's log as well.
var margins = map[string]func(string) string{
	"mail":           margin("> "),
	"mail twice":     margin("> > "),
	"sql comment":    margin("-- "),
	"shell comment":  margin("    # "),
	"go comment":     margin("// "),
	"cat -n":         margin("%6d\t"),
	"listing":        margin("%4d | "),
	"numbered":       margin("%d. "),
	"left-aligned":   margin("%-5d"),
	"grep":           margin("notes.txt:%d:"),
	"colours":        margin("\x1b[36m%d |\x1b[0m "),
	"no-break space": margin(">\u00a0"),
	"diff":           margin("+"),
	"a job's output": margin("2026-03-04T05:06:07.%dZ worker: "),
}

var decorations = map[string]func(string) string{
	"a function's notices": margin("psql:slow.sql:9: NOTICE:  "),
	"block comment":        within("/* ", " */", unchanged),
	"starred comment":      within("/*\n", " */", margin(" * ")),
	"starred at once":      func(text string) string { return "/*" + margin(" * ")(text)[2:] + " */\n" },
	"after prose":          within("Here's the Result of it: ", "\nIsn't that odd?", unchanged),
	"long string":          within(`plan = """`, `"""`, unchanged),
	"entities":             html.EscapeString,
	"entities twice":       func(text string) string { return html.EscapeString(strings.ReplaceAll(text, "> ", "&gt; ")) },
	"preformatted":         within("<pre><code>", "</code></pre>", html.EscapeString),
	"line breaks": within("<p>", "</p>", func(text string) string {
		return strings.NewReplacer("\n", "<br/>", " ", "&nbsp;").Replace(html.EscapeString(text))
	}),
	"html table":     rows("<table>\n", "<tr><td>%s</td></tr>", "\n", "\n</table>", html.EscapeString),
	"tuples":         rows("[", "(%s,)", ", ", "]", pythonString),
	"pretty tuples":  rows(">>> pprint(rows)\n[", "(%s,)", ",\n ", "]", pythonString),
	"dictionaries":   rows("[", "RealDictRow({'QUERY PLAN': %s})", ", ", "]", pythonString),
	"console.log":    rows("[\n", "  {\n    'QUERY PLAN': %s\n  }", ",\n", "\n]", pythonString),
	"hashes":         rows("=> [", `{"QUERY PLAN"=>%s}`, ",\n ", "]", strconv.Quote),
	"concatenation":  rows("String plan = ", "%s", " +\n    ", ";", func(line string) string { return strconv.QuoteToASCII(line + "\n") }),
	"json rows":      rows("[", `{"QUERY PLAN":%s}`, ",", "]", quoteJSON),
	"json row lines": rows("", `{"n": 1, "line": %s}`, "\n", "", quoteJSON),
	"json tuples":    rows(`{"fields": [{"name": "QUERY PLAN"}], "rows": [`, "[%s]", ",", `], "command": "EXPLAIN"}`, quoteJSON),
	"json strings":   rows("[\n", "  %s", ",\n", "\n]", quoteJSON),
	"typed values":   rows(`{"records": [`, `[{"stringValue": %s}]`, ", ", "]}", quoteJSON),
	"one string":     within("", "", quoteJSON),
	"repr":           within("Out[3]: ", "", pythonString),
	"any member":     within(`{"id": 7, "result": {"Plan": `, `, "took": "3 ms"}}`, quoteJSON),
	"json in json":   func(text string) string { return `{"body": ` + quoteJSON(`{"text": `+quoteJSON(text)+"}") + "}\n" },
	"copy":           within("", "", escapeLines),
}

func TestDecoratedPlans(t *testing.T) {
	want := sampleRecords[1:3]
	for format, plan := range explained(t) {
		for _, group := range []map[string]func(string) string{margins, decorations} {
			for name, decorate := range group {
				if name == "a function's notices" && format != "text" {
					continue // one notice holds all of it
				}
				t.Run(name+"/"+format, func(t *testing.T) {
					text := decorate(plan)
					read(t, text).want(t, want...)
					read(t, strings.ReplaceAll(text+"\n"+plan+"\n\n"+text, "\n", "\r\n")).
						want(t, want[0], want[1], want[0], want[1], want[0], want[1])
				})
			}
		}
	}
}

func TestMarginsBeforeFramesAndLogs(t *testing.T) {
	for name, decorate := range margins {
		t.Run(name, func(t *testing.T) {
			for format, plan := range explained(t) {
				for _, client := range []string{"psql", "bordered", "pgadmin"} {
					read(t, decorate(clients[client](format, plan))).want(t, sampleRecords[1:3]...)
				}
			}
			read(t, decorate(join(sampleMessages(t)[:4], message.stderr))).want(t, sampleRecords...)
		})
	}
}

func TestPlansInAProgramsOwnNotation(t *testing.T) {
	plan := explained(t)["json"]
	python := regexp.MustCompile(`"(\\.|[^"\\])*"`).ReplaceAllStringFunc(plan, func(quoted string) string {
		return pythonString(must(strconv.Unquote(quoted)))
	})
	oneLine := regexp.MustCompile(`\n *`)
	for name, text := range map[string]string{
		"python":     "[(" + oneLine.ReplaceAllString(strings.ReplaceAll(python, "false", "False"), " ") + ",)]",
		"javascript": regexp.MustCompile(`'(\w+)':`).ReplaceAllString(python, "$1:"),
		"ruby":       strings.ReplaceAll(plan, `": `, `"=>`),
		"jackson":    strings.ReplaceAll(plan, `": `, `" : `),
		"as a row":   `[{"QUERY PLAN": ` + plan + "}]",
	} {
		t.Run(name, func(t *testing.T) { read(t, text+"\n").want(t, sampleRecords[1:3]...) })
	}
}

func TestMarkupWithinAValueIsData(t *testing.T) {
	const scan = "Seq Scan on t (actual rows=7 loops=1)\n  Filter: "
	read(t, scan+"((a = 'R&amp;D') AND (b > 1))\n").want(t, "t: a = 'R&amp;D' AND b > 1 → 7")
	read(t, scan+"(a = '1\u00a0\x1b[1mkg')\x1b[0m\n").want(t, "t: a = '1\u00a0\x1b[1mkg' → 7")
	read(t, scan+"((a = 'R&amp;D') AND (b &gt; 1))\n").want(t, "t: a = 'R&D' AND b > 1 → 7")
}

const (
	indexScan = "Index Scan using i on t  (cost=0.10..9.00 rows=5 width=4) (actual rows=31 loops=1)\n  Index Cond: (a = 2)\n"
	limit     = "Limit  (cost=0.00..1.00 rows=3 width=4) (actual rows=3 loops=1)\n"
	seqScan   = "Seq Scan on t  (cost=0.00..9.00 rows=50 width=4) (actual rows=3 loops=1)\n"
)

func TestConditionsThatMayBeMissing(t *testing.T) {
	const node = `{"Plan": {"Node Type": "Index Scan", "Relation Name": "t", "Actual Rows": 31, "Actual Loops": 1, "Index Cond": "(a = 2)", %s}}`
	for name, text := range map[string]string{
		"removed rows":       indexScan + "  Rows Removed by Filter: 8\n",
		"ellipsis":           indexScan + "  [...]\n",
		"ellipsis at left":   indexScan + "…\n",
		"snipped":            indexScan + "  <snip>\nExecution Time: 1 ms\n",
		"prose within":       indexScan + "and so on\n  Buffers: shared hit=4\n",
		"another server's":   indexScan + "  Storage Filter: (b = 1)\n",
		"translated":         indexScan + "  Filtre: active\n",
		"no colon":           indexScan + "  Filter (b = 1)\n",
		"empty":              indexScan + "  Filter:\n",
		"twice":              indexScan + "  Index Cond: (b = 1)\n",
		"removed otherwise":  indexScan + "  Rows Removed by Bloom Probe: 8\n",
		"only removed rows":  seqScan + "  Rows Removed by Filter: 8\n",
		"json removed rows":  fmt.Sprintf(node, `"Rows Removed by Filter": 0`),
		"json unknown":       fmt.Sprintf(node, `"Vectorized Filter": "b"`),
		"xml unknown":        "<Plan><Node-Type>Seq Scan</Node-Type><Relation-Name>t</Relation-Name><Actual-Rows>3</Actual-Rows><Actual-Loops>1</Actual-Loops><Filter>a</Filter><Remote-Filter>b</Remote-Filter></Plan></Query>",
		"no recheck":         "Bitmap Heap Scan on t (actual rows=3 loops=1)\n  Filter: (b = 1)\n  ->  Bitmap Index Scan on i (actual rows=9 loops=1)\n        Index Cond: (a = 2)\n",
		"a shipper's cut":    message{"2026-01-02 03:04:05.000 UTC", "duration: 1 ms  plan:\nQuery Text: q\n" + indexScan + "... [truncated]"}.stderr(),
		"a reply in between": margin("> ")(indexScan) + "That much is fine.\n>   Buffers: shared hit=4\n",
	} {
		got := read(t, text)
		if len(got.records) != 1 || got.records[0].Reason != "conditions may be missing" {
			t.Errorf("%s gives %q", name, got.described())
		}
	}
	read(t, indexScan+"  Future Counter: hits=4 misses=0\n  Disabled: true\nAny ideas?\n").want(t, "t: a = 2 → 31")
	read(t, margin("> ")(indexScan)+"  Filter: (b = 1)\n").want(t, "t: a = 2 AND b = 1 → 31")
}

func TestNodesThatMayBeMissing(t *testing.T) {
	const sort = "Sort  (cost=0.00..1.00 rows=3 width=4) (actual rows=3 loops=1)\n"
	const want = "t: a > 1 → 3 may have stopped early: under the part of the plan that is missing"
	read(t, sort+"  ...\n        ->  "+seqScan+"              Filter: (a > 1)\n").want(t, want)
	read(t, sort+"  ->  "+sort+"              ->  "+seqScan+"                    Filter: (a > 1)\n").want(t, want)
	read(t, "> ->  "+seqScan+">       Filter: (a > 1)\n").want(t, want)
}

func TestPastedUpdate(t *testing.T) {
	const update = "Update on t (actual rows=0 loops=1)\n  ->  Seq Scan on t (actual rows=6 loops=1)\n        Filter: (a = 1)"
	logged := func(query string) string {
		return message{"2026-01-02 03:04:05.000 UTC", "duration: 1 ms  plan:\nQuery Text: " + query + "\n" + update}.stderr()
	}
	read(t, update+"\n").want(t, "t: a = 1 → 6 the statement changed the rows")
	read(t, logged("EXECUTE finish")).want(t, "t: a = 1 → 6 the statement changed the rows")
	read(t, logged("UPDATE t SET b = 2 WHERE a = 1")).want(t, "t: a = 1 → 6")
}

func TestWhatCannotBeReadGetsItsCause(t *testing.T) {
	nested := limit + "  ->  " + seqScan + "        Filter: (a > 1)\n"
	for text, want := range map[string]string{
		regexp.MustCompile(" +").ReplaceAllString(nested, " "):       "indentation is lost",
		regexp.MustCompile("(?m)^ +").ReplaceAllString(nested, ""):   "indentation is lost",
		seqScan + "Output: a\nFilter: (a > 1)\n":                     "indentation is lost",
		strings.ReplaceAll(nested, "\n", " "):                        "line breaks are lost",
		strings.Replace(nested, "->", "  ", 1):                       `lacks its "->"`,
		strings.Replace(nested, "->", "└─", 1):                       `lacks its "->"`,
		strings.ReplaceAll(nested, "=", "=3D"):                       "quoted-printable",
		strings.NewReplacer("=", "%3D", " ", "%20").Replace(seqScan): "URL-encoded",
		strings.Replace(indexScan, "rows=31", "rows=3,100", 1):       `"3,100" is not a number`,
		strings.Replace(indexScan, "rows=31", "rows=3.100", 1):       `3.100" is not a number`,
		strings.ToLower(indexScan):                                   "not as PostgreSQL prints it",
		"Seq Scan on t\n  Filter: (a > 1)\n":                         "run EXPLAIN (ANALYZE)",
		" QUERY PLAN\n-----\n Seq Scan on t\n   Filter: (a > 1)\n":   "run EXPLAIN (ANALYZE)",
		"select * from t where a > 1;\n":                             "feedback collect",
		"??\n  ->  Bitmap Index Scan on i (actual rows=9 loops=1)\n": "first lines are missing",
		`{"Node Type": "Seq Scan", "Filter": "a"}`:                   "first line is missing",
		"\x89PNG\r\n\x1a\n":                                          "picture",
		`[{"row": ` + quoteJSON(indexScan) + `}, {"row": "  Filt`:    "cut short",
	} {
		got := read(t, text)
		advice := got.summary.Advice()
		if len(got.records) > 0 || len(got.problems) != 1 || !strings.Contains(got.problems[0], want) || advice != "no plan could be read." {
			t.Errorf("%q gives %q and %q, want %q", text, got.described(), advice, want)
		}
	}
}
