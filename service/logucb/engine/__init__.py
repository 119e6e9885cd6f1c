"""What the service does with requests. It knows no transport: `logucb.server` puts it on gRPC."""
