// Command front is a pod of two workers. Each request holds one while it
// computes, sleeps, and queries a database that all pods may share.
package main

import (
	"flag"
	"io"
	"log"
	"math/rand/v2"
	"net/http"
	"os"
	"time"
)

func main() {
	compute := flag.Duration("compute", 0, "CPU time of a request")
	sleep := flag.Duration("sleep", 0, "mean of an exponential wait")
	database := flag.String("database", "", "URL to query")
	flag.Parse()
	workers := make(chan struct{}, 2)
	http.HandleFunc("/healthz", func(http.ResponseWriter, *http.Request) {})
	http.HandleFunc("/", func(w http.ResponseWriter, _ *http.Request) {
		workers <- struct{}{}
		defer func() { <-workers }()
		w.Header().Set("X-Pod", os.Getenv("HOSTNAME"))
		for end := time.Now().Add(*compute); time.Now().Before(end); {
			continue // the spinning is the work
		}
		time.Sleep(time.Duration(rand.ExpFloat64() * float64(*sleep)))
		if *database != "" && query(*database) != nil {
			w.WriteHeader(http.StatusBadGateway)
		}
	})
	log.Fatal((&http.Server{Addr: ":8080", ReadHeaderTimeout: time.Minute}).ListenAndServe())
}

func query(url string) error {
	response, err := http.Get(url)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	_, err = io.Copy(io.Discard, response.Body)
	return err
}
