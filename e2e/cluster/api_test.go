// Package cluster tests the loadfit binary on a real Kubernetes cluster, which
// "e2e/run cluster" starts around it.
package cluster

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"
)

const (
	image  = "loadfit.test/loadfit:e2e"
	nodeIP = "10.244.0.1"
)

// web speaks to the API server as its administrator, and to pods.
var web *http.Client

func TestMain(m *testing.M) {
	authority, err := os.ReadFile(os.Getenv("API_CA"))
	if err != nil {
		fmt.Println("no cluster here: use e2e/run cluster")
		os.Exit(2)
	}
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(authority)
	web = &http.Client{Timeout: 30 * time.Second, Transport: &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots}}}
	m.Run()
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func call(method, path, contentType, body string) ([]byte, error) {
	request, err := http.NewRequest(method, os.Getenv("API_SERVER")+path, strings.NewReader(body))
	if err != nil {
		return nil, err
	}
	request.Header.Set("Authorization", "Bearer "+os.Getenv("API_TOKEN"))
	request.Header.Set("Content-Type", contentType)
	response, err := web.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	answer, err := io.ReadAll(response.Body)
	if response.StatusCode >= http.StatusBadRequest {
		return nil, fmt.Errorf("%s %s: %s", method, path, answer)
	}
	return answer, err
}

func mustCall(t *testing.T, method, path, contentType, body string) []byte {
	t.Helper()
	answer, err := call(method, path, contentType, body)
	check(t, err)
	return answer
}

func decode[T any](t *testing.T, text []byte) (value T) {
	t.Helper()
	if err := json.Unmarshal(text, &value); err != nil {
		t.Fatalf("%v in %s", err, text)
	}
	return value
}

// collection is the path of a kind of object in a namespace.
func collection(namespace, apiVersion, kind string) string {
	prefix := "/apis/"
	if apiVersion == "v1" {
		prefix = "/api/"
	}
	return prefix + apiVersion + "/namespaces/" + namespace + "/" + strings.ToLower(kind) + "s"
}

var (
	apiVersionLine = regexp.MustCompile(`(?m)^apiVersion: (\S+)`)
	kindLine       = regexp.MustCompile(`(?m)^kind: (\S+)`)
)

// create submits YAML manifests, refusing fields that the API server does not know.
func create(namespace, manifests, query string) error {
	for manifest := range strings.SplitSeq(strings.TrimPrefix(manifests, "---\n"), "\n---\n") {
		apiVersion, kind := apiVersionLine.FindStringSubmatch(manifest), kindLine.FindStringSubmatch(manifest)
		if apiVersion == nil || kind == nil {
			return fmt.Errorf("not a manifest: %q", manifest)
		}
		path := collection(namespace, apiVersion[1], kind[1]) + "?fieldValidation=Strict" + query
		if _, err := call(http.MethodPost, path, "application/yaml", manifest); err != nil {
			return err
		}
	}
	return nil
}

// object holds the few fields, of any kind, that the tests read.
type object struct {
	Metadata struct{ Name, DeletionTimestamp string }
	Status   struct {
		PodIP             string
		ContainerStatuses []struct {
			Ready       bool
			ContainerID string
		}
	}
}

func list(t *testing.T, path string) []object {
	t.Helper()
	return decode[struct{ Items []object }](t, mustCall(t, http.MethodGet, path, "", "")).Items
}

// await polls until a condition holds.
func await(t *testing.T, what string, holds func() bool) {
	t.Helper()
	const limit = 90 * time.Second
	began := time.Now()
	for !holds() {
		if time.Since(began) > limit {
			t.Fatalf("gave up after %v waiting for %s", limit, what)
		}
		time.Sleep(200 * time.Millisecond)
	}
}
