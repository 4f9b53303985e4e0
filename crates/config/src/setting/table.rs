//! Every working setting, declared once. Its doc comment is also its line in the manual.

use std::path::PathBuf;

use super::settings;
use crate::syntax::{
    BaseName, Clamped, Directory, INT, Integer, LONG, Memory, Percentiles, Permissions, Syntax,
    Text, UNSIGNED_LONG, YesNo,
};
use crate::values::announced::Announced;
use crate::values::bind::{Addresses, BindAddress};
use crate::values::choices::{
    AclPubsubDefault, AppendFsync, Choice, DisklessLoad, EndpointType, Gate, LogFormat, LogLevel,
    MaxmemoryPolicy, PropagationError, Supervised, TlsAuthClients,
};
use crate::values::client_limits::{
    LimitsByClass, MaxmemoryClients, MemoryOrPercent, OutputBufferLimits,
};
use crate::values::declarations::{
    CommandRename, Declarations, SentinelDirective, UserDeclaration,
};
use crate::values::endpoint::{Endpoint, HostAndPort};
use crate::values::keyspace_events::{EventLetters, KeyspaceEvents};
use crate::values::save_rules::{SaveRule, SaveRules};
use crate::values::shutdown::{ShutdownFlags, ShutdownWords};
use crate::values::tls_protocols::{TlsProtocols, TlsVersions};

/// One executor saturates at about this many threads of socket work.
const MOST_DEFAULT_IO_THREADS: usize = 8;

fn default_io_threads() -> usize {
    std::thread::available_parallelism().map_or(1, |cores| cores.get().min(MOST_DEFAULT_IO_THREADS))
}

settings! {
    // Network

    /// Addresses to listen on. `*` and `::*` mean every IPv4 and IPv6 address, and a leading `-`
    /// skips an address that the machine lacks.
    bind: Vec<BindAddress> = BindAddress::loopback(), "bind", Mutable, Addresses;
    /// Local address from which connections to other servers are made, or empty to leave that to
    /// the system.
    bind_source_addr: String = String::new(), "bind-source-addr", Mutable, Text;
    /// TCP port, or 0 for no plain TCP.
    port: u16 = 6379, "port", Mutable, Integer(0, 65535);
    /// Port for metrics, health checks and the status page, on the addresses of `bind`, or 0 for none.
    http_port: u16 = 0, "http-port", Mutable, Integer(0, 65535);
    /// Path of a Unix socket to listen on.
    unixsocket: Option<PathBuf> = None, "unixsocket", Immutable, Text;
    /// Permissions of the Unix socket in octal, or 0 to leave them to the umask.
    unixsocketperm: u32 = 0, "unixsocketperm", Immutable, Permissions;
    /// Connections that the kernel queues until they are accepted.
    tcp_backlog: u32 = 511, "tcp-backlog", Immutable, Integer(0, INT);
    /// Idle seconds before TCP keepalive probes start, or 0 for none.
    tcp_keepalive: u64 = 300, "tcp-keepalive", Mutable, Integer(0, INT);
    /// Threads that read, parse and write for connections, once one thread is not enough.
    io_threads: usize = default_io_threads(), "io-threads", Immutable, Integer(1, 128);
    /// Use all `io-threads` even when one would do, or when no core is free for them.
    io_threads_always_active: bool = false, "io-threads-always-active", Mutable, YesNo;

    // Clients

    /// Idle seconds before a client is closed, or 0 for never.
    timeout: u64 = 0, "timeout", Mutable, Integer(0, INT);
    /// Most clients at one time.
    maxclients: usize = 10_000, "maxclients", Mutable, Integer(1, u32::MAX.into());
    /// Longest argument, and longest string value.
    proto_max_bulk_len: usize = 512 << 20, "proto-max-bulk-len", Mutable, Memory(1 << 20, LONG);
    /// Most input that one client may have waiting.
    client_query_buffer_limit: usize = 1 << 30,
        "client-query-buffer-limit", Mutable, Memory(1 << 20, LONG);
    /// Unsent output at which a client is closed, as groups of class (`normal`, `replica` or
    /// `pubsub`), hard limit, soft limit and seconds above the soft limit. 0 is no limit.
    client_output_buffer_limit: OutputBufferLimits = OutputBufferLimits::default(),
        "client-output-buffer-limit", Mutable, LimitsByClass;
    /// Memory for all clients together, in bytes or as a percentage of `maxmemory`. Above it the
    /// largest are closed. 0 is no limit.
    maxmemory_clients: MaxmemoryClients = MaxmemoryClients::Bytes(0),
        "maxmemory-clients", Mutable, MemoryOrPercent;
    /// Keys remembered for client-side caching, or 0 for no limit.
    tracking_table_max_keys: usize = 1_000_000, "tracking-table-max-keys", Mutable, Integer(0, LONG);
    /// Keyspace events to publish, as letters from `Ag$lshzxeKEtmdn`.
    notify_keyspace_events: KeyspaceEvents = KeyspaceEvents::empty(),
        "notify-keyspace-events", Mutable, EventLetters;

    // The process

    /// Number of databases.
    databases: usize = 16, "databases", Immutable, Integer(1, 65536);
    /// Rounds of background work, such as expiry, in each second: 1 to 500.
    hz: u32 = 10, "hz", Mutable, Clamped(1, 500);
    /// `systemd`, or `auto` to detect it: report readiness to it, and never detach.
    supervised: Supervised = Supervised::No, "supervised", Immutable, Choice;
    /// Detach from the terminal at start.
    daemonize: bool = false, "daemonize", Immutable, YesNo;
    /// File that holds the process id while the server runs. A daemon's default is
    /// `/var/run/redis.pid`.
    pidfile: Option<PathBuf> = None, "pidfile", Immutable, Text;
    /// `debug`, `verbose`, `notice`, `warning` or `nothing`.
    loglevel: LogLevel = LogLevel::Notice, "loglevel", Mutable, Choice;
    /// File to append the log to. Empty means standard output.
    logfile: Option<PathBuf> = None, "logfile", Immutable, Text;
    /// `text` or `json`.
    log_format: LogFormat = LogFormat::Text, "log-format", Immutable, Choice;
    /// What SIGINT does: `default`, or SHUTDOWN's `save`, `nosave`, `now` and `force`.
    shutdown_on_sigint: ShutdownFlags = ShutdownFlags::empty(),
        "shutdown-on-sigint", Mutable, ShutdownWords;
    /// What SIGTERM does, in the same words.
    shutdown_on_sigterm: ShutdownFlags = ShutdownFlags::empty(),
        "shutdown-on-sigterm", Mutable, ShutdownWords;

    // Security

    /// While the default user has no password, serve only clients on loopback or a Unix socket.
    protected_mode: bool = true, "protected-mode", Mutable, YesNo;
    /// Password of the default user. Empty means none.
    requirepass: Vec<u8> = Vec::new(), "requirepass", Sensitive, Text;
    /// An ACL user: a name, then the rules of ACL SETUSER. May be repeated.
    users: Vec<UserDeclaration> = Vec::new(), "user", StartOnly, Declarations;
    /// File of ACL users, for the start, ACL LOAD and ACL SAVE.
    aclfile: Option<PathBuf> = None, "aclfile", Immutable, Text;
    /// Entries kept by ACL LOG.
    acllog_max_len: usize = 128, "acllog-max-len", Mutable, Integer(0, LONG);
    /// Channels of a new user: `resetchannels` for none, or `allchannels`.
    acl_pubsub_default: AclPubsubDefault = AclPubsubDefault::ResetChannels,
        "acl-pubsub-default", Mutable, Choice;
    /// A command and its new name, or `""` to remove it. May be repeated.
    rename_command: Vec<CommandRename> = Vec::new(), "rename-command", StartOnly, Declarations;
    /// Who may run DEBUG: `no`, `yes` or `local`.
    enable_debug_command: Gate = Gate::No, "enable-debug-command", Immutable, Choice;
    /// Who may change protected settings: `no`, `yes` or `local`.
    enable_protected_configs: Gate = Gate::No, "enable-protected-configs", Immutable, Choice;

    // TLS

    /// Port for TLS, or 0 for none.
    tls_port: u16 = 0, "tls-port", Mutable, Integer(0, 65535);
    /// The server's certificate chain, in PEM.
    tls_cert_file: Option<PathBuf> = None, "tls-cert-file", Mutable, Text;
    /// The server's private key, in PEM.
    tls_key_file: Option<PathBuf> = None, "tls-key-file", Mutable, Text;
    /// Certificate for links to other servers, if it is not `tls-cert-file`.
    tls_client_cert_file: Option<PathBuf> = None, "tls-client-cert-file", Mutable, Text;
    /// The private key of that certificate.
    tls_client_key_file: Option<PathBuf> = None, "tls-client-key-file", Mutable, Text;
    /// Serve HTTPS on `http-port`.
    tls_http: bool = false, "tls-http", Mutable, YesNo;
    /// Use TLS on the link to the primary.
    tls_replication: bool = false, "tls-replication", Mutable, YesNo;
    /// Use TLS on the cluster bus and for MIGRATE.
    tls_cluster: bool = false, "tls-cluster", Mutable, YesNo;
    /// Authorities that sign client certificates, in PEM.
    tls_ca_cert_file: Option<PathBuf> = None, "tls-ca-cert-file", Mutable, Text;
    /// A folder of such authorities.
    tls_ca_cert_dir: Option<PathBuf> = None, "tls-ca-cert-dir", Mutable, Text;
    /// Whether a client must show a certificate: `yes`, `no` or `optional`.
    tls_auth_clients: TlsAuthClients = TlsAuthClients::Yes, "tls-auth-clients", Mutable, Choice;
    /// `TLSv1.2`, `TLSv1.3` or both.
    tls_protocols: TlsProtocols = TlsProtocols::Both, "tls-protocols", Mutable, TlsVersions;
    /// Ciphers for TLS 1.2, separated by colons. Empty means all that are built in.
    tls_ciphers: String = String::new(), "tls-ciphers", Mutable, Text;
    /// Cipher suites for TLS 1.3, in the same form.
    tls_ciphersuites: String = String::new(), "tls-ciphersuites", Mutable, Text;
    /// Choose a cipher by the server's order, not the client's.
    tls_prefer_server_ciphers: bool = false, "tls-prefer-server-ciphers", Mutable, YesNo;
    /// Let clients resume TLS sessions.
    tls_session_caching: bool = true, "tls-session-caching", Mutable, YesNo;
    /// TLS sessions kept for resumption.
    tls_session_cache_size: usize = 20_480, "tls-session-cache-size", Mutable, Integer(0, INT);

    // Memory

    /// Memory at which keys are evicted or writes refused, or 0 for no limit.
    maxmemory: u64 = 0, "maxmemory", Mutable, Memory(0, UNSIGNED_LONG);
    /// What to evict: `noeviction`, `allkeys-` or `volatile-` with `lru`, `lfu` or `random`, or
    /// `volatile-ttl`.
    maxmemory_policy: MaxmemoryPolicy = MaxmemoryPolicy::NoEviction,
        "maxmemory-policy", Mutable, Choice;
    /// Keys compared to choose one for eviction.
    maxmemory_samples: usize = 5, "maxmemory-samples", Mutable, Integer(1, 64);
    /// How long one round of eviction may hold up clients: 0 (least) to 100 (no limit).
    maxmemory_eviction_tenacity: u32 = 10, "maxmemory-eviction-tenacity", Mutable, Integer(0, 100);
    /// The higher this is, the more hits it takes to raise a key's LFU counter.
    lfu_log_factor: u32 = 10, "lfu-log-factor", Mutable, Integer(0, INT);
    /// Idle minutes for each point that an LFU counter loses, or 0 for no decay.
    lfu_decay_time: u32 = 1, "lfu-decay-time", Mutable, Integer(0, INT);
    /// Effort spent on removing expired keys that nobody reads: 1 to 10.
    active_expire_effort: u32 = 1, "active-expire-effort", Mutable, Integer(1, 10);
    /// Use no huge pages. Redis turns this on for the sake of its forks; here it only costs speed.
    disable_thp: bool = false, "disable-thp", Immutable, YesNo;
    /// Compact memory when it has many holes, even below `maxmemory`.
    activedefrag: bool = false, "activedefrag", Mutable, YesNo;
    /// Least memory lost to holes at which `activedefrag` starts.
    active_defrag_ignore_bytes: usize = 100 << 20,
        "active-defrag-ignore-bytes", Mutable, Memory(1, LONG);
    /// The same, as a percentage of the memory in use. Both must be reached.
    active_defrag_threshold_lower: usize = 10,
        "active-defrag-threshold-lower", Mutable, Integer(0, 1000);
    /// Percentage of the time that `activedefrag` may take.
    active_defrag_cycle_max: u32 = 25, "active-defrag-cycle-max", Mutable, Integer(1, 99);
    /// Free large evicted values in the background.
    lazyfree_lazy_eviction: bool = false, "lazyfree-lazy-eviction", Mutable, YesNo;
    /// Free large expired values in the background.
    lazyfree_lazy_expire: bool = true, "lazyfree-lazy-expire", Mutable, YesNo;
    /// Free large overwritten values in the background.
    lazyfree_lazy_server_del: bool = false, "lazyfree-lazy-server-del", Mutable, YesNo;
    /// Make DEL act as UNLINK.
    lazyfree_lazy_user_del: bool = false, "lazyfree-lazy-user-del", Mutable, YesNo;
    /// Make ASYNC the default of FLUSHDB and FLUSHALL.
    lazyfree_lazy_user_flush: bool = false, "lazyfree-lazy-user-flush", Mutable, YesNo;

    // Encodings

    /// Most fields in a packed hash.
    hash_max_listpack_entries: usize = 512,
        "hash-max-listpack-entries" | "hash-max-ziplist-entries", Mutable, Integer(0, LONG);
    /// Longest field or value in a packed hash.
    hash_max_listpack_value: usize = 64,
        "hash-max-listpack-value" | "hash-max-ziplist-value", Mutable, Memory(0, LONG);
    /// Size of a list's chunks: a number of elements, or -1 to -5 for 4 to 64 KiB.
    list_max_listpack_size: i32 = -2,
        "list-max-listpack-size" | "list-max-ziplist-size", Mutable, Integer(-INT - 1, INT);
    /// Most members in a packed set of integers.
    set_max_intset_entries: usize = 512, "set-max-intset-entries", Mutable, Integer(0, LONG);
    /// Most members in a packed set of strings.
    set_max_listpack_entries: usize = 128, "set-max-listpack-entries", Mutable, Integer(0, LONG);
    /// Longest member in a packed set of strings.
    set_max_listpack_value: usize = 64, "set-max-listpack-value", Mutable, Memory(0, LONG);
    /// Most members in a packed sorted set.
    zset_max_listpack_entries: usize = 128,
        "zset-max-listpack-entries" | "zset-max-ziplist-entries", Mutable, Integer(0, LONG);
    /// Longest member in a packed sorted set.
    zset_max_listpack_value: usize = 64,
        "zset-max-listpack-value" | "zset-max-ziplist-value", Mutable, Memory(0, LONG);
    /// Most bytes in a chunk of a stream, or 0 for no limit.
    stream_node_max_bytes: usize = 4096, "stream-node-max-bytes", Mutable, Memory(0, LONG);
    /// Most entries in a chunk of a stream, or 0 for no limit.
    stream_node_max_entries: usize = 100, "stream-node-max-entries", Mutable, Integer(0, LONG);
    /// Size at which a sparse HyperLogLog becomes dense.
    hll_sparse_max_bytes: usize = 3000, "hll-sparse-max-bytes", Mutable, Memory(0, LONG);

    // Scripts

    /// Milliseconds that a script runs before other clients get BUSY, or 0 for never.
    busy_reply_threshold: u64 = 5000,
        "busy-reply-threshold" | "lua-time-limit", Mutable, Integer(0, LONG);
    /// Memory that a Lua interpreter may hold, or 0 for no limit.
    lua_memory_limit: usize = 1 << 30, "lua-memory-limit", Mutable, Memory(0, LONG);

    // Diagnostics

    /// Microseconds from which a command enters SLOWLOG, or -1 for never.
    slowlog_log_slower_than: i64 = 10_000, "slowlog-log-slower-than", Mutable, Integer(-1, LONG);
    /// Entries kept by SLOWLOG.
    slowlog_max_len: usize = 128, "slowlog-max-len", Mutable, Integer(0, LONG);
    /// Milliseconds from which LATENCY records an event, or 0 for never.
    latency_monitor_threshold: u64 = 0, "latency-monitor-threshold", Mutable, Integer(0, LONG);
    /// Keep a histogram of each command's run time.
    latency_tracking: bool = true, "latency-tracking", Mutable, YesNo;
    /// Percentiles that INFO latencystats shows.
    latency_tracking_info_percentiles: Vec<f64> = vec![50.0, 99.0, 99.9],
        "latency-tracking-info-percentiles", Mutable, Percentiles;

    // Snapshots

    /// Working folder. Data files go here, and other relative paths start here.
    dir: PathBuf = PathBuf::from("."), "dir", Protected, Directory;
    /// Name of the snapshot file.
    dbfilename: String = "dump.rdb".into(),
        "dbfilename", Protected, BaseName("dbfilename", "filename");
    /// Pairs of seconds and changes: save when both have been reached. Empty turns this off.
    save: Vec<SaveRule> = SaveRule::defaults(), "save", Mutable, SaveRules;
    /// Refuse writes while the last background save has failed.
    stop_writes_on_bgsave_error: bool = true, "stop-writes-on-bgsave-error", Mutable, YesNo;
    /// Compress strings in snapshots.
    rdbcompression: bool = true, "rdbcompression", Mutable, YesNo;
    /// Write and verify a snapshot's checksum.
    rdbchecksum: bool = true, "rdbchecksum", Immutable, YesNo;
    /// Sync a snapshot in steps while it is written, not only at its end.
    rdb_save_incremental_fsync: bool = true, "rdb-save-incremental-fsync", Mutable, YesNo;
    /// For tests: microseconds to wait for each key that is saved.
    rdb_key_save_delay: i32 = 0, "rdb-key-save-delay", Hidden, Integer(-INT - 1, INT);
    /// For tests: microseconds to wait for each key that is loaded.
    key_load_delay: i32 = 0, "key-load-delay", Hidden, Integer(-INT - 1, INT);

    // The append-only file

    /// Log every write to the append-only file.
    appendonly: bool = false, "appendonly", Mutable, YesNo;
    /// When that log is synced to disk: `always`, `everysec` or `no`.
    appendfsync: AppendFsync = AppendFsync::Everysec, "appendfsync", Mutable, Choice;
    /// Start of the names of its files.
    appendfilename: String = "appendonly.aof".into(),
        "appendfilename", Immutable, BaseName("appendfilename", "filename");
    /// Its folder, inside `dir`.
    appenddirname: String = "appendonlydir".into(),
        "appenddirname", Immutable, BaseName("appenddirname", "dirname");
    /// Skip its syncs while a snapshot or a rewrite runs.
    no_appendfsync_on_rewrite: bool = false, "no-appendfsync-on-rewrite", Mutable, YesNo;
    /// Growth since the last rewrite, in percent, that starts the next, or 0 for never.
    auto_aof_rewrite_percentage: u64 = 100, "auto-aof-rewrite-percentage", Mutable, Integer(0, INT);
    /// Size below which no rewrite starts by itself.
    auto_aof_rewrite_min_size: u64 = 64 << 20, "auto-aof-rewrite-min-size", Mutable, Memory(0, LONG);
    /// Cut off a torn last record at start, instead of stopping.
    aof_load_truncated: bool = true, "aof-load-truncated", Mutable, YesNo;
    /// Write the base file as a snapshot, not as commands.
    aof_use_rdb_preamble: bool = true, "aof-use-rdb-preamble", Mutable, YesNo;
    /// Note the time in the log, once in each second that has writes.
    aof_timestamp_enabled: bool = false, "aof-timestamp-enabled", Mutable, YesNo;
    /// Sync a rewrite in steps while it is written, not only at its end.
    aof_rewrite_incremental_fsync: bool = true, "aof-rewrite-incremental-fsync", Mutable, YesNo;

    // Replication

    /// Host and port of the primary to follow. REPLICAOF changes it.
    replicaof: Option<Endpoint> = None, "replicaof" | "slaveof", Immutable, HostAndPort;
    /// Password that a replica gives its primary.
    masterauth: Vec<u8> = Vec::new(), "masterauth" | "primaryauth", Sensitive, Text;
    /// User as which a replica logs in. Empty means the default user.
    masteruser: Vec<u8> = Vec::new(), "masteruser" | "primaryuser", Sensitive, Text;
    /// Refuse clients' writes on a replica.
    replica_read_only: bool = true, "replica-read-only" | "slave-read-only", Mutable, YesNo;
    /// Answer from old data while the link to the primary is down.
    replica_serve_stale_data: bool = true,
        "replica-serve-stale-data" | "slave-serve-stale-data", Mutable, YesNo;
    /// Keep a replica's data when its primary comes back from a restart without it.
    replica_protect_data: bool = false, "replica-protect-data", Mutable, YesNo;
    /// At a write from the primary or the append-only file that cannot be applied: `stop` before
    /// it, `ignore` it, or exit (`panic`, `panic-on-replicas`).
    propagation_error_behavior: PropagationError = PropagationError::Stop,
        "propagation-error-behavior", Mutable, Choice;
    /// Leave eviction to the primary.
    replica_ignore_maxmemory: bool = true,
        "replica-ignore-maxmemory" | "slave-ignore-maxmemory", Mutable, YesNo;
    /// Sentinel promotes the replica with the lowest number, and never one with 0.
    replica_priority: u32 = 100, "replica-priority" | "slave-priority", Mutable, Integer(0, INT);
    /// Let Sentinel show this replica to clients.
    replica_announced: bool = true, "replica-announced", Mutable, YesNo;
    /// Address under which the primary lists this replica. Empty means the connection's.
    replica_announce_ip: Vec<u8> = Vec::new(),
        "replica-announce-ip" | "slave-announce-ip", Mutable, Text;
    /// Port under which the primary lists this replica, or 0 for the listening port.
    replica_announce_port: u16 = 0,
        "replica-announce-port" | "slave-announce-port", Mutable, Integer(0, 65535);
    /// How a replica takes in a full sync: `swapdb` beside its old data, `flush-before-load` in
    /// place of it, `disabled` through a file, or `on-empty-db` through a file if it has data.
    repl_diskless_load: DisklessLoad = DisklessLoad::Swapdb, "repl-diskless-load", Mutable, Choice;
    /// Send a full sync as it is made, not through a file.
    repl_diskless_sync: bool = true, "repl-diskless-sync", Mutable, YesNo;
    /// Seconds to wait for more replicas to share a diskless sync.
    repl_diskless_sync_delay: u64 = 5, "repl-diskless-sync-delay", Mutable, Integer(0, INT);
    /// Waiting replicas that end that delay early, or 0 for no such number.
    repl_diskless_sync_max_replicas: usize = 0,
        "repl-diskless-sync-max-replicas", Mutable, Integer(0, INT);
    /// Recent writes kept in memory for replicas that reconnect.
    repl_backlog_size: u64 = 1 << 20, "repl-backlog-size", Mutable, Memory(1, LONG);
    /// Seconds without replicas after which a primary drops the backlog, or 0 for never.
    repl_backlog_ttl: u64 = 3600, "repl-backlog-ttl", Mutable, Integer(0, LONG);
    /// With `appendonly`, how much of the log outlasts a rewrite, for replicas that are further behind
    /// than the backlog. With 0 the log keeps no replication history or offsets at all.
    repl_history_size: u64 = 256 << 20, "repl-history-size", Mutable, Memory(0, LONG);
    /// Disk space for the writes that pile up for one replica while it syncs, or 0 for none.
    repl_spill_limit: u64 = 4 << 30, "repl-spill-limit", Mutable, Memory(0, LONG);
    /// Seconds between a primary's heartbeats.
    repl_ping_replica_period: u64 = 10,
        "repl-ping-replica-period" | "repl-ping-slave-period", Mutable, Integer(1, INT);
    /// Seconds of silence after which either end drops a replication link.
    repl_timeout: u64 = 60, "repl-timeout", Mutable, Integer(1, INT);
    /// Refuse writes while fewer replicas than this are in touch.
    min_replicas_to_write: usize = 0,
        "min-replicas-to-write" | "min-slaves-to-write", Mutable, Integer(0, INT);
    /// Seconds since its last acknowledgement for which a replica counts as in touch.
    min_replicas_max_lag: u64 = 10,
        "min-replicas-max-lag" | "min-slaves-max-lag", Mutable, Integer(0, INT);
    /// Hold a write's reply until this many replicas have the write.
    min_replicas_to_ack: usize = 0, "min-replicas-to-ack", Mutable, Integer(0, INT);
    /// Milliseconds after which such a reply becomes an error, or 0 for never.
    min_replicas_ack_timeout: u64 = 5000, "min-replicas-ack-timeout", Mutable, Integer(0, INT);
    /// Seconds that a shutdown waits for replicas to catch up.
    shutdown_timeout: u64 = 10, "shutdown-timeout", Mutable, Integer(0, INT);

    // Cluster

    /// Run as a node of a cluster.
    cluster_enabled: bool = false, "cluster-enabled", Immutable, YesNo;
    /// File in which a node keeps its id and what it knows of the cluster.
    cluster_config_file: String = "nodes.conf".into(), "cluster-config-file", Immutable, Text;
    /// Port of the cluster bus, or 0 for 10000 above `port`, or above `tls-port` with `tls-cluster`.
    cluster_port: u16 = 0, "cluster-port", Immutable, Integer(0, 65535);
    /// Milliseconds without an answer after which a node is suspected.
    cluster_node_timeout: u64 = 15_000, "cluster-node-timeout", Mutable, Integer(0, LONG);
    /// For tests: milliseconds between pings to a node, or 0 for half of the timeout.
    cluster_ping_interval: u64 = 0, "cluster-ping-interval", Hidden, Integer(0, LONG);
    /// Serve no keys while any slot has no working primary.
    cluster_require_full_coverage: bool = true, "cluster-require-full-coverage", Mutable, YesNo;
    /// Serve reads of this node's slots while the cluster is down.
    cluster_allow_reads_when_down: bool = false, "cluster-allow-reads-when-down", Mutable, YesNo;
    /// Serve their shard channels while the cluster is down.
    cluster_allow_pubsubshard_when_down: bool = true,
        "cluster-allow-pubsubshard-when-down", Mutable, YesNo;
    /// A replica that has been out of touch for this many timeouts does not take over. With 0 it
    /// always may.
    cluster_replica_validity_factor: u32 = 10,
        "cluster-replica-validity-factor" | "cluster-slave-validity-factor", Mutable, Integer(0, INT);
    /// Let this replica take over only through CLUSTER FAILOVER.
    cluster_replica_no_failover: bool = false,
        "cluster-replica-no-failover" | "cluster-slave-no-failover", Mutable, YesNo;
    /// Milliseconds that CLUSTER FAILOVER may take. The primary holds back writes for up to twice that.
    cluster_manual_failover_timeout: u64 = 5000,
        "cluster-manual-failover-timeout", Mutable, Integer(1, INT);
    /// Let a spare replica go to a primary that has none, and a node whose shard has lost its last
    /// slot follow that slot.
    cluster_allow_replica_migration: bool = true, "cluster-allow-replica-migration", Mutable, YesNo;
    /// Working replicas that a primary keeps when one migrates.
    cluster_migration_barrier: usize = 1, "cluster-migration-barrier", Mutable, Integer(0, INT);
    /// Seconds for which gossip cannot bring back a forgotten node.
    cluster_blacklist_ttl: u64 = 60, "cluster-blacklist-ttl", Mutable, Integer(0, LONG);
    /// Unsent bytes at which a link of the bus is closed. 0 stands for 1 GiB.
    cluster_link_sendbuf_limit: usize = 0, "cluster-link-sendbuf-limit", Mutable, Memory(0, UNSIGNED_LONG);
    /// Address at which nodes and clients reach this node. Empty means that of its connections.
    cluster_announce_ip: String = String::new(), "cluster-announce-ip", Mutable, Announced::Host;
    /// Port at which they reach it, or 0 for `port`.
    cluster_announce_port: u16 = 0, "cluster-announce-port", Mutable, Integer(0, 65535);
    /// The same for `tls-port`.
    cluster_announce_tls_port: u16 = 0, "cluster-announce-tls-port", Mutable, Integer(0, 65535);
    /// The same for the port of the bus.
    cluster_announce_bus_port: u16 = 0, "cluster-announce-bus-port", Mutable, Integer(0, 65535);
    /// Host name for clients. Other nodes look it up when they cannot reach this one.
    cluster_announce_hostname: String = String::new(),
        "cluster-announce-hostname", Mutable, Announced::Hostname;
    /// Name of this node in the logs of the others.
    cluster_announce_human_nodename: String = String::new(),
        "cluster-announce-human-nodename", Mutable, Announced::Nodename;
    /// Address for IPv4 clients, if it is not that for nodes.
    cluster_announce_client_ipv4: String = String::new(),
        "cluster-announce-client-ipv4", Mutable, Announced::Ipv4;
    /// The same for IPv6 clients.
    cluster_announce_client_ipv6: String = String::new(),
        "cluster-announce-client-ipv6", Mutable, Announced::Ipv6;
    /// How redirections name a node: by `ip`, by `hostname`, or by port alone with
    /// `unknown-endpoint`.
    cluster_preferred_endpoint_type: EndpointType = EndpointType::Ip,
        "cluster-preferred-endpoint-type", Mutable, Choice;

    // Sentinel

    /// Run as a sentinel. `--sentinel` is short for it.
    sentinel_mode: bool = false, "sentinel-mode", Immutable, YesNo;
    /// A directive for a sentinel, such as `monitor NAME HOST PORT QUORUM`. May be repeated.
    sentinel: Vec<SentinelDirective> = Vec::new(), "sentinel", StartOnly, Declarations;
}
