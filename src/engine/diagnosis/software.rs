//! The program behind a service, as far as advice depends on it.

use crate::sensor::event::ServiceKind;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Software {
    Apache,
    /// It has threads in one process, and other settings.
    ApacheOnWindows,
    Nginx,
    Gunicorn,
    Uvicorn,
    Tomcat,
    Puma,
    Iis,
    /// Known only by what it speaks.
    Any(ServiceKind),
}

impl Software {
    /// `header` is the Server header.
    pub fn of(kind: ServiceKind, header: Option<&str>) -> Self {
        const NAMES: [(&str, Software); 10] = [
            ("coyote", Software::Tomcat),
            ("tomcat", Software::Tomcat),
            ("apache", Software::Apache),
            ("nginx", Software::Nginx),
            ("openresty", Software::Nginx),
            ("tengine", Software::Nginx),
            ("gunicorn", Software::Gunicorn),
            ("uvicorn", Software::Uvicorn),
            ("puma", Software::Puma),
            ("microsoft-iis", Software::Iis),
        ];
        let header = header.filter(|_| kind == ServiceKind::Web).unwrap_or_default().to_ascii_lowercase();
        match NAMES.into_iter().find(|(name, _)| header.contains(name)) {
            Some((_, Self::Apache)) if header.contains("(win") => Self::ApacheOnWindows,
            Some((_, software)) => software,
            None => Self::Any(kind),
        }
    }
}
