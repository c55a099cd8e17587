//! Mail.

use base64::prelude::{BASE64_STANDARD, Engine};
use lettre::address::Envelope;
use lettre::message::header::{ContentType, HeaderName, HeaderValue};
use lettre::transport::smtp::authentication::Credentials;
use lettre::transport::smtp::client::{Certificate, CertificateStore, Tls, TlsParameters};
use lettre::transport::smtp::extension::ClientId;
use lettre::transport::smtp::{self, AsyncSmtpTransport};
use lettre::{AsyncTransport, Tokio1Executor};

use super::{Failure, without};
use crate::agent::alert::format::{Context, wording};
use crate::agent::alert::policy::{Message, Outcome};
use crate::agent::alert::settings::{Email, Security};
use crate::agent::client;
use crate::agent::client::root_cause;

pub struct Mailer {
    email: Email,
    transport: AsyncSmtpTransport<Tokio1Executor>,
    /// The password in every form in which a server could quote it back.
    secrets: Vec<String>,
}

impl Mailer {
    pub fn new(email: &Email) -> anyhow::Result<Self> {
        let security = match email.security {
            Security::None => Tls::None,
            Security::Starttls => Tls::Required(tls_parameters(email)?),
            Security::Tls => Tls::Wrapper(tls_parameters(email)?),
        };
        // The caller bounds the whole exchange, which lettre's own timeout does not.
        let mut transport = AsyncSmtpTransport::<Tokio1Executor>::builder_dangerous(&email.host)
            .port(email.port())
            .hello_name(hello_name(email, &ClientId::default().to_string()))
            .tls(security)
            .timeout(None);
        let mut secrets = Vec::new();
        if let (Some(username), Some(source)) = (&email.username, &email.password) {
            let password = source.read()?.expose().to_owned();
            let encoded = [format!("\0{username}\0{password}"), password.clone()];
            secrets.extend(encoded.map(|text| BASE64_STANDARD.encode(text)));
            secrets.push(password.clone());
            transport = transport.credentials(Credentials::new(username.clone(), password));
        }
        Ok(Self { email: email.clone(), transport: transport.build(), secrets })
    }

    pub async fn send(&self, message: &Message, context: &Context) -> Result<(), Failure> {
        let mail = self.compose(message, context)?;
        match self.transport.send_raw(mail.envelope(), &mail.formatted()).await {
            Err(error) if self.email.to.len() > 1 && may_concern_a_recipient(&error) => {
                self.send_to_each(&mail).await
            }
            result => result.map(drop).map_err(|error| self.explain(&error)),
        }
    }

    /// One refused address fails a mail for all, and a colleague who has left must not silence the rest.
    async fn send_to_each(&self, mail: &lettre::Message) -> Result<(), Failure> {
        let mut refusals = Vec::new();
        for recipient in mail.envelope().to() {
            let envelope = Envelope::new(mail.envelope().from().cloned(), vec![recipient.clone()]);
            let envelope = envelope.map_err(anyhow::Error::from)?;
            if let Err(error) = self.transport.send_raw(&envelope, &mail.formatted()).await {
                refusals.push((recipient, self.explain(&error)));
            }
        }
        let Some((_, first)) = refusals.first() else { return Ok(()) };
        if refusals.len() == mail.envelope().to().len() {
            return Err(first.clone());
        }
        let missed: Vec<String> = refusals.iter().map(|(recipient, _)| recipient.to_string()).collect();
        let text = format!("sent to all but {}: {}", missed.join(", "), first.text);
        Err(Failure { outcome: Outcome::Sent, ..Failure::new(&text) })
    }

    /// Plain text only, so nothing from the wire can become markup.
    fn compose(&self, message: &Message, context: &Context) -> anyhow::Result<lettre::Message> {
        let automatic =
            HeaderValue::new(HeaderName::new_from_ascii_str("Auto-Submitted"), "auto-generated".into());
        let mut mail = lettre::Message::builder()
            .from(self.email.from.clone())
            .subject(format!("[enma] {}", wording::title(&message.items, message.is_test)))
            .message_id(None)
            .header(ContentType::TEXT_PLAIN)
            .raw_header(automatic);
        if let Some(item) = message.items.first() {
            // Mail programs show messages that refer to the same id as one conversation.
            mail = mail.references(format!("<enma.{}@{}>", item.thread, self.email.from.email.domain()));
        }
        for recipient in &self.email.to {
            mail = mail.to(recipient.clone());
        }
        Ok(mail.body(wording::body(message, context) + "\n")?)
    }

    fn explain(&self, error: &smtp::Error) -> Failure {
        let place = format!("{}:{}", self.email.host, self.email.port());
        let cause = without(&self.secrets, &root_cause(error));
        let Some(code) = error.status().map(u16::from) else {
            let fix =
                client::hint(&cause).unwrap_or(match error.is_client() && cause.contains("authentication") {
                    true => "it offers no login on this connection; check `security`",
                    false => "check `host`, `port` and `security`",
                });
            return Failure::new(&format!("cannot send through {place}: {cause}: {fix}"));
        };
        let fix = match code {
            _ if ["helo", "ehlo"].iter().any(|word| cause.to_lowercase().contains(word)) => {
                "set `hello_name` to this machine's full name"
            }
            530 | 538 => "it wants a login or encryption; check `username`, `password` and `security`",
            534 | 535 => "check `username` and `password`",
            500.. => "check `from` and `to`, and that it relays for this host",
            _ => "the mail server has a passing fault",
        };
        Failure::new(&format!("{place} answered {code} {cause}: {fix}"))
    }
}

/// Many mail servers refuse a bare host name, so it is completed with the sender's domain.
fn hello_name(email: &Email, host: &str) -> ClientId {
    ClientId::Domain(match &email.hello_name {
        Some(name) => name.clone(),
        None if host.contains('.') => host.to_owned(),
        None => format!("{host}.{}", email.from.email.domain()),
    })
}

fn may_concern_a_recipient(error: &smtp::Error) -> bool {
    matches!(error.status().map(u16::from), Some(450 | 452 | 550..=554))
}

fn tls_parameters(email: &Email) -> anyhow::Result<TlsParameters> {
    let mut parameters = TlsParameters::builder(email.host.clone());
    if let Some(path) = &email.ca_file {
        parameters = parameters.certificate_store(CertificateStore::None);
        for authority in client::read_authorities(path)? {
            parameters = parameters.add_root_certificate(Certificate::from_der(authority.to_vec())?);
        }
    }
    Ok(parameters.build()?)
}
