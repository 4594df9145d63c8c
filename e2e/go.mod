module github.com/loadfit/loadfit/e2e

go 1.26.0
