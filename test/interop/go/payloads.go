package main

import (
	"github.com/rsocket/rsocket-go/extension"
	"github.com/rsocket/rsocket-go/payload"
)

const tenantMime = "message/x.tenant"

func plain(data string) payload.Payload { return payload.New([]byte(data), nil) }

// The library reuses a payload's bytes, so this copies them.
func text(p payload.Payload) string { return string(p.Data()) }

func routed(route, tenant, data string) payload.Payload {
	tags, _ := extension.EncodeRouting(route)
	builder := extension.NewCompositeMetadataBuilder().PushWellKnown(extension.MessageRouting, tags)
	if tenant != "" {
		builder.PushString(tenantMime, tenant)
	}
	metadata, _ := builder.Build()
	return payload.New([]byte(data), metadata)
}

func entry(p payload.Payload, mime string) []byte {
	metadata, _ := p.Metadata()
	for entries := extension.NewCompositeMetadataBytes(metadata).Scanner(); entries.Scan(); {
		if name, content, err := entries.Metadata(); err != nil || name == mime {
			return content
		}
	}
	return nil
}

func routeOf(p payload.Payload) string {
	tags, _ := extension.ParseRoutingTags(entry(p, extension.MessageRouting.String()))
	if len(tags) == 0 {
		return ""
	}
	return tags[0]
}
