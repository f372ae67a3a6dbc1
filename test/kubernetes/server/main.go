// One binary with the real API server, controllers and etcd. Its first argument says which to run.
package main

import (
	"fmt"
	"os"

	"go.etcd.io/etcd/server/v3/etcdmain"
	"k8s.io/component-base/cli"
	apiserver "k8s.io/kubernetes/cmd/kube-apiserver/app"
	controllers "k8s.io/kubernetes/cmd/kube-controller-manager/app"
)

func main() {
	os.Args = os.Args[1:]
	if len(os.Args) > 0 {
		switch os.Args[0] {
		case "etcd":
			etcdmain.Main(os.Args)
			return
		case "apiserver":
			os.Exit(cli.Run(apiserver.NewAPIServerCommand()))
		case "controllers":
			os.Exit(cli.Run(controllers.NewControllerManagerCommand()))
		}
	}
	fmt.Fprintln(os.Stderr, "usage: cluster etcd|apiserver|controllers [FLAG...]")
	os.Exit(2)
}
