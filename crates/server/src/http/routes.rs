//! From a request to its response, by way of the executor.

use std::sync::Arc;
use std::time::Duration;

use hyper::header::{self, HeaderValue};
use hyper::http::request::Parts;
use hyper::{Method, StatusCode};
use ochre_engine::inquiry::{Answer, Inquiry, Readiness, Refusal, Subject};
use ochre_engine::{Event, Peer};
use tokio::sync::mpsc::UnboundedSender;
use tokio::sync::{Semaphore, oneshot};

use super::{MAX_CONNECTIONS, metrics, request, status};

type Response = hyper::Response<String>;

/// An orchestrator's probe usually gives up after a second.
const READINESS_PATIENCE: Duration = Duration::from_millis(800);
/// More than the default `busy-reply-threshold`, and less than Prometheus's default timeout.
const PATIENCE: Duration = Duration::from_secs(8);

const TEXT: &str = "text/plain; charset=utf-8";
const SCRIPT: &str = "text/javascript; charset=utf-8";
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'";

/// Path, type and content.
const PAGE: &[(&str, &str, &str)] = &[
    ("/", "text/html; charset=utf-8", include_str!("page/index.html")),
    ("/page/icon.svg", "image/svg+xml", include_str!("page/icon.svg")),
    ("/page/style.css", "text/css; charset=utf-8", include_str!("page/style.css")),
    ("/page/main.js", SCRIPT, include_str!("page/main.js")),
    ("/page/dom.js", SCRIPT, include_str!("page/dom.js")),
    ("/page/format.js", SCRIPT, include_str!("page/format.js")),
    ("/page/panels.js", SCRIPT, include_str!("page/panels.js")),
    ("/page/plot.js", SCRIPT, include_str!("page/plot.js")),
    ("/page/rates.js", SCRIPT, include_str!("page/rates.js")),
    ("/page/topology.js", SCRIPT, include_str!("page/topology.js")),
];

pub(super) struct Routes {
    events: UnboundedSender<Event>,
    /// An inquiry stays in the executor's channel even if its connection has gone.
    places: Arc<Semaphore>,
}

impl Routes {
    pub(super) fn new(events: UnboundedSender<Event>) -> Self {
        Self { events, places: Arc::new(Semaphore::new(MAX_CONNECTIONS)) }
    }

    pub(super) async fn respond(&self, request: &Parts, peer: &Peer) -> Response {
        if ![Method::GET, Method::HEAD].contains(&request.method) {
            let refusal = plain(StatusCode::METHOD_NOT_ALLOWED, "Only GET and HEAD are served.");
            return with_header(refusal, header::ALLOW, "GET, HEAD");
        }
        let path = request.uri.path();
        let file = PAGE.iter().find(|file| file.0 == path);
        let subject = match path {
            "/health" => return plain(StatusCode::OK, "ok"),
            "/ready" => Subject::Readiness,
            "/writable" => Subject::Writability,
            "/metrics" | "/status.json" => Subject::Figures,
            _ if file.is_some() => Subject::Admission,
            _ => {
                return plain(
                    StatusCode::NOT_FOUND,
                    "Try /, /metrics, /health, /ready or /writable.",
                );
            }
        };
        match (self.ask(subject, request, peer).await, file) {
            (Some(Answer::Refused(refusal)), _) => refuse(refusal),
            (Some(Answer::Readiness(Readiness::Ready)), _) => plain(StatusCode::OK, "ready"),
            (Some(Answer::Readiness(Readiness::Halted(command))), _) => {
                plain(StatusCode::SERVICE_UNAVAILABLE, &format!("halted at {command}"))
            }
            (Some(Answer::Readiness(state)), _) => {
                plain(StatusCode::SERVICE_UNAVAILABLE, status::word_for(&state))
            }
            (Some(Answer::Figures(figures)), _) if path == "/metrics" => {
                content(metrics::CONTENT_TYPE, metrics::render(&figures))
            }
            (Some(Answer::Figures(figures)), _) => {
                content("application/json", status::render(&figures))
            }
            (Some(Answer::Admitted), Some((_, kind, text))) => content(kind, (*text).into()),
            _ => plain(StatusCode::SERVICE_UNAVAILABLE, status::word_for(&Readiness::Busy)),
        }
    }

    /// `None` if the executor does not answer in time.
    async fn ask(&self, subject: Subject, request: &Parts, peer: &Peer) -> Option<Answer> {
        let is_local = peer.is_local && !request::names_foreign_host(&request.headers);
        let asking = async {
            let place = self.places.clone().acquire_owned().await.ok()?;
            let (sender, answer) = oneshot::channel();
            let inquiry = Inquiry {
                peer: Peer { is_local, ..peer.clone() },
                credentials: request::credentials(&request.headers),
                subject,
                reply: Box::new(move |answer| {
                    _ = sender.send(answer);
                    drop(place);
                }),
            };
            self.events.send(Event::Inquiry(Box::new(inquiry))).ok()?;
            answer.await.ok()
        };
        let patience = match subject {
            Subject::Readiness | Subject::Writability => READINESS_PATIENCE,
            Subject::Admission | Subject::Figures => PATIENCE,
        };
        tokio::time::timeout(patience, asking).await.ok()?
    }
}

fn refuse(refusal: Refusal) -> Response {
    match refusal {
        Refusal::ProtectedMode => plain(
            StatusCode::FORBIDDEN,
            "The server has no password, so protected mode answers only requests from its own \
             machine to localhost or an IP address. Set a password with requirepass or an ACL, or, \
             on a network that you trust, set protected-mode to no.",
        ),
        Refusal::Unauthenticated => with_header(
            plain(
                StatusCode::UNAUTHORIZED,
                "Give an ACL user's name and password. For requirepass, the name is default.",
            ),
            header::WWW_AUTHENTICATE,
            r#"Basic realm="Ochre", charset="UTF-8""#,
        ),
        Refusal::Forbidden => plain(StatusCode::FORBIDDEN, "This user may not run INFO."),
    }
}

fn plain(status: StatusCode, line: &str) -> Response {
    let mut response = content(TEXT, format!("{line}\n"));
    *response.status_mut() = status;
    response
}

fn content(kind: &'static str, body: String) -> Response {
    let headers = [
        (header::CONTENT_TYPE, kind),
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::CACHE_CONTROL, "no-store"),
    ];
    let add = |response, (name, value)| with_header(response, name, value);
    headers.into_iter().fold(Response::new(body), add)
}

fn with_header(mut response: Response, name: header::HeaderName, value: &'static str) -> Response {
    response.headers_mut().insert(name, HeaderValue::from_static(value));
    response
}
