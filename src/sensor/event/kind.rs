//! What a service speaks.

/// Ordered so that of two opinions the later one knows more.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum ServiceKind {
    /// It takes turns with its callers, so it is timed.
    Unknown,
    /// HTTP of any version, gRPC included: the servers that get weights.
    #[default]
    Web,
    Postgresql,
    Mysql,
    Redis,
    Memcached,
    Fastcgi,
    Dns,
    Uwsgi,
    Ajp,
    Mongodb,
}

impl ServiceKind {
    /// Each with its name in JSON, metrics and stored rows, and its name for people.
    const NAMED: [(Self, &str, &str); 10] = [
        (Self::Web, "http", "the web server"),
        (Self::Postgresql, "postgresql", "PostgreSQL"),
        (Self::Mysql, "mysql", "MySQL"),
        (Self::Redis, "redis", "Redis"),
        (Self::Memcached, "memcached", "memcached"),
        (Self::Fastcgi, "fastcgi", "FastCGI"),
        (Self::Dns, "dns", "DNS"),
        (Self::Uwsgi, "uwsgi", "uWSGI"),
        (Self::Ajp, "ajp", "AJP"),
        (Self::Mongodb, "mongodb", "MongoDB"),
    ];

    /// What a port is known for. It is a hint where the bytes say little or nothing.
    pub fn usual_on(port: u16) -> Option<Self> {
        Some(match port {
            53 => Self::Dns,
            3306 => Self::Mysql,
            5432 | 6432 => Self::Postgresql,
            6379 | 6380 => Self::Redis,
            11211 => Self::Memcached,
            27017 => Self::Mongodb,
            _ => return None,
        })
    }

    pub fn name(self) -> Option<&'static str> {
        Self::NAMED.iter().find(|named| named.0 == self).map(|named| named.1)
    }

    pub fn from_name(name: Option<&str>) -> Self {
        Self::NAMED.iter().find(|named| Some(named.1) == name).map_or(Self::Unknown, |named| named.0)
    }

    /// Whether it runs the site's own code, and so may call any other service.
    pub fn makes_pages(self) -> bool {
        matches!(self, Self::Web | Self::Fastcgi | Self::Uwsgi | Self::Ajp)
    }

    pub fn title(self) -> &'static str {
        Self::NAMED.iter().find(|named| named.0 == self).map_or("the service", |named| named.2)
    }
}
