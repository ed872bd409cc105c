package pgsource

import (
	"fmt"
	"testing"
)

func TestFlagsFillInWhatTheDSNLeavesOut(t *testing.T) {
	t.Setenv("PGHOST", "elsewhere")
	t.Setenv("PGDATABASE", "usual")
	for dsn, want := range map[string]string{
		"":                               `/run/a b:7 o'\ usual`,
		"shop":                           `/run/a b:7 o'\ shop`,
		"host=db dbname=shop":            `db:7 o'\ shop`,
		"postgres:///shop":               `/run/a b:7 o'\ shop`,
		"postgres://me@db/shop?port=9":   `db:9 me shop`,
		"postgres://db:8?sslmode=prefer": `db:8 o'\ usual`,
	} {
		config, err := Login{DSN: dsn, Host: "/run/a b", Port: "7", User: `o'\`}.config()
		if err != nil {
			t.Fatal(err)
		}
		if got := fmt.Sprintf("%s:%d %s %s", config.Host, config.Port, config.User, config.Database); got != want {
			t.Errorf("%q leads to %s, want %s", dsn, got, want)
		}
	}
}
