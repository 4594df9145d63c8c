package request

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"strings"

	"github.com/loadfit/loadfit/internal/textfile"
)

// TLS holds certificates and keys as PEM.
type TLS struct {
	CA         string `json:"ca,omitempty"`
	Cert       string `json:"cert,omitempty"`
	Key        string `json:"key,omitempty"` // if not in Cert
	ServerName string `json:"server_name,omitempty"`
	Insecure   bool   `json:"insecure,omitempty"`
}

func (t TLS) config() (*tls.Config, error) {
	config := &tls.Config{ServerName: t.ServerName, InsecureSkipVerify: t.Insecure, MinVersion: tls.VersionTLS12}
	if t.CA != "" {
		config.RootCAs = x509.NewCertPool()
		if !config.RootCAs.AppendCertsFromPEM([]byte(t.CA)) {
			return nil, errors.New("--cacert holds no certificate: want PEM, which begins -----BEGIN CERTIFICATE-----")
		}
	}
	switch key := cmp.Or(t.Key, t.Cert); {
	case key == "":
		return config, nil
	case t.Cert == "":
		return nil, errors.New("--key needs --cert")
	case strings.Contains(key, "ENCRYPTED"):
		return nil, errors.New("the client's key has a passphrase: remove it with 'openssl pkey -in KEY -out PLAIN'")
	case !strings.Contains(key, "PRIVATE KEY"):
		return nil, errors.New("no PEM private key for --cert: give one with --key")
	default:
		pair, err := tls.X509KeyPair([]byte(t.Cert), []byte(key))
		if err != nil {
			return nil, fmt.Errorf("--cert and --key: %w", err)
		}
		config.Certificates = []tls.Certificate{pair}
		return config, nil
	}
}

// readPEM also takes a certificate in DER, as Windows exports it.
func readPEM(flag, path string) (string, error) {
	if path == "" {
		return "", nil
	}
	raw, err := readBytes(path)
	if err != nil {
		return "", fmt.Errorf("%s: %w", flag, err)
	}
	if _, err := x509.ParseCertificate(raw); err == nil {
		return string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: raw})), nil
	}
	text := string(textfile.Decode(raw))
	if !strings.Contains(text, "-----BEGIN ") {
		return "", fmt.Errorf("%s %s: want PEM, which begins -----BEGIN; 'openssl pkcs12 -nodes' converts a "+
			".p12 or .pfx file", flag, path)
	}
	return text, nil
}
