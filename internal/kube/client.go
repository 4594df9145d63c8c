package kube

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/go-logr/logr"
	appsv1 "k8s.io/api/apps/v1"
	authorizationv1 "k8s.io/api/authorization/v1"
	autoscalingv2 "k8s.io/api/autoscaling/v2"
	batchv1 "k8s.io/api/batch/v1"
	corev1 "k8s.io/api/core/v1"
	discoveryv1 "k8s.io/api/discovery/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/schema"
	"k8s.io/apimachinery/pkg/runtime/serializer"
	"k8s.io/client-go/gentype"
	_ "k8s.io/client-go/plugin/pkg/client/auth" // kubectl's providers: oidc, and advice for gcp and azure
	"k8s.io/client-go/rest"
	"k8s.io/client-go/tools/clientcmd"
	"k8s.io/klog/v2"
)

// callTimeout bounds one call to the API server. It allows for a credential
// plugin that has to fetch a token first.
const callTimeout = 30 * time.Second

// silenceClientGo keeps client-go's log off the terminal. The errors that
// matter are returned as well.
var silenceClientGo = sync.OnceFunc(func() { klog.SetLogger(logr.Discard()) })

// cluster is a typed client for the few API groups that loadfit uses.
// client-go's generated clients would link, and register at start-up, every
// group of Kubernetes.
type cluster struct {
	config    *rest.Config
	namespace string // from --namespace, or else the context

	parameters                                               runtime.ParameterCodec
	core, apps, batch, discovery, autoscaling, authorization *rest.RESTClient
}

func (a Access) kubeconfig() clientcmd.ClientConfig {
	silenceClientGo()
	rules := clientcmd.NewDefaultClientConfigLoadingRules()
	rules.ExplicitPath = a.Kubeconfig
	overrides := &clientcmd.ConfigOverrides{CurrentContext: a.Context}
	overrides.Context.Cluster = a.Cluster
	overrides.Context.Namespace = a.Namespace
	overrides.AuthInfo.Impersonate = a.As
	overrides.AuthInfo.ImpersonateGroups = a.AsGroups
	return clientcmd.NewNonInteractiveDeferredLoadingClientConfig(rules, overrides)
}

func connect(access Access, version string) (*cluster, error) {
	kubeconfig := access.kubeconfig()
	config, err := kubeconfig.ClientConfig()
	if clientcmd.IsEmptyConfig(err) {
		return nil, errors.New("no cluster is configured: give --kubeconfig or set KUBECONFIG; on GKE, run gcloud " +
			"container clusters get-credentials")
	}
	if err != nil {
		return nil, fmt.Errorf("reading the kubeconfig: %w", err)
	}
	config.UserAgent = "loadfit/" + version
	config.QPS = -1 // the few calls are paced by their callers
	config.WarningHandler = rest.NoWarnings{}

	c := &cluster{config: config}
	if c.namespace, _, err = kubeconfig.Namespace(); err != nil {
		return nil, fmt.Errorf("reading the kubeconfig: %w", err)
	}
	web, err := rest.HTTPClientFor(config)
	if err != nil {
		return nil, fmt.Errorf("using the kubeconfig: %w", err)
	}
	return c, c.addGroups(web)
}

func (c *cluster) addGroups(web *http.Client) error {
	scheme := runtime.NewScheme()
	metav1.AddToGroupVersion(scheme, schema.GroupVersion{Version: "v1"})
	c.parameters = runtime.NewParameterCodec(scheme)
	for _, group := range []struct {
		client   **rest.RESTClient
		path     string
		version  schema.GroupVersion
		register func(*runtime.Scheme) error
	}{
		{&c.core, "/api", corev1.SchemeGroupVersion, corev1.AddToScheme},
		{&c.apps, "/apis", appsv1.SchemeGroupVersion, appsv1.AddToScheme},
		{&c.batch, "/apis", batchv1.SchemeGroupVersion, batchv1.AddToScheme},
		{&c.discovery, "/apis", discoveryv1.SchemeGroupVersion, discoveryv1.AddToScheme},
		{&c.autoscaling, "/apis", autoscalingv2.SchemeGroupVersion, autoscalingv2.AddToScheme},
		{&c.authorization, "/apis", authorizationv1.SchemeGroupVersion, authorizationv1.AddToScheme},
	} {
		err := group.register(scheme)
		if err != nil {
			return err
		}
		config := *c.config
		config.APIPath, config.GroupVersion = group.path, &group.version
		config.NegotiatedSerializer = serializer.NewCodecFactory(scheme).WithoutConversion()
		if *group.client, err = rest.RESTClientForConfigAndClient(&config, web); err != nil {
			return fmt.Errorf("using the kubeconfig: %w", err)
		}
	}
	return nil
}

type object interface {
	runtime.Object
	metav1.Object
}

func zero[T any]() *T { return new(T) }

func (c *cluster) services(namespace string) *gentype.Client[*corev1.Service] {
	return gentype.NewClient("services", c.core, c.parameters, namespace, zero[corev1.Service])
}

func (c *cluster) secrets(namespace string) *gentype.Client[*corev1.Secret] {
	return gentype.NewClient("secrets", c.core, c.parameters, namespace, zero[corev1.Secret])
}

func (c *cluster) deployments(namespace string) *gentype.Client[*appsv1.Deployment] {
	return gentype.NewClient("deployments", c.apps, c.parameters, namespace, zero[appsv1.Deployment])
}

func (c *cluster) jobs(namespace string) *gentype.Client[*batchv1.Job] {
	return gentype.NewClient("jobs", c.batch, c.parameters, namespace, zero[batchv1.Job])
}

func (c *cluster) pods(namespace string) *gentype.ClientWithList[*corev1.Pod, *corev1.PodList] {
	return gentype.NewClientWithList("pods", c.core, c.parameters, namespace, zero[corev1.Pod], zero[corev1.PodList])
}

func (c *cluster) events(namespace string) *gentype.ClientWithList[*corev1.Event, *corev1.EventList] {
	return gentype.NewClientWithList("events", c.core, c.parameters, namespace, zero[corev1.Event], zero[corev1.EventList])
}

func (c *cluster) endpointSlices(namespace string) *gentype.ClientWithList[*discoveryv1.EndpointSlice,
	*discoveryv1.EndpointSliceList] {
	return gentype.NewClientWithList("endpointslices", c.discovery, c.parameters, namespace,
		zero[discoveryv1.EndpointSlice], zero[discoveryv1.EndpointSliceList])
}

func (c *cluster) autoscalers(namespace string) *gentype.ClientWithList[*autoscalingv2.HorizontalPodAutoscaler,
	*autoscalingv2.HorizontalPodAutoscalerList] {
	return gentype.NewClientWithList("horizontalpodautoscalers", c.autoscaling, c.parameters, namespace,
		zero[autoscalingv2.HorizontalPodAutoscaler], zero[autoscalingv2.HorizontalPodAutoscalerList])
}

func (c *cluster) accessReviews() *gentype.Client[*authorizationv1.SelfSubjectAccessReview] {
	return gentype.NewClient("selfsubjectaccessreviews", c.authorization, c.parameters, "",
		zero[authorizationv1.SelfSubjectAccessReview])
}

// explain adds what was being done, and a remedy where there is one, to an
// error from the API server.
func (c *cluster) explain(doing string, err error) error {
	var remedy string
	switch {
	case apierrors.IsUnauthorized(err):
		remedy = "the cluster does not accept the kubeconfig's credentials: sign in again"
	case apierrors.IsForbidden(err) && strings.Contains(err.Error(), " cannot "):
		remedy = rbacRemedy
	case errors.Is(err, context.DeadlineExceeded):
		remedy = "the API server at " + c.config.Host + " does not answer: check --context, and any VPN or authorized networks"
	default:
		return fmt.Errorf("%s: %w", doing, err)
	}
	return fmt.Errorf("%s: %w; %s", doing, err, remedy)
}
