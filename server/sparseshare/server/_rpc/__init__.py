"""What any server does around its calls: TLS, admission, status codes and metrics."""
