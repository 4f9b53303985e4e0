//! A Redis-compatible in-memory data server.
