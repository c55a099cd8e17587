//! The download of an incident's packets.

use std::fs::File;

use axum::body::Body;
use axum::extract::State;
use axum::http::header;
use axum::response::{IntoResponse, Response};
use tokio::io::AsyncReadExt;

use super::Context;
use super::error::{ApiError, Named};
use super::routes::Agent;

const PIECE_BYTES: usize = 64 << 10;

impl Context {
    /// With its length so far.
    pub(super) async fn packets_of(&self, incident: u64) -> Option<(File, u64)> {
        let folder = self.packets.clone()?;
        tokio::task::spawn_blocking(move || folder.open(incident)).await.ok()?
    }
}

pub async fn download(State(context): Agent, Named(id): Named<u64>) -> Result<Response, ApiError> {
    let (file, length) = context.packets_of(id).await.ok_or_else(|| {
        ApiError::not_found(format!(
            "there are no packets of incident {id}: they have expired, or `ring_size` in [capture] was not set"
        ))
    })?;
    let pieces = futures_util::stream::try_unfold(
        tokio::fs::File::from_std(file).take(length),
        |mut file| async move {
            let mut piece = Vec::with_capacity(PIECE_BYTES);
            std::io::Result::Ok((file.read_buf(&mut piece).await? > 0).then_some((piece, file)))
        },
    );
    let headers = [
        (header::CONTENT_TYPE, "application/x-pcapng".to_owned()),
        (header::CONTENT_LENGTH, length.to_string()),
        (header::CONTENT_DISPOSITION, format!("attachment; filename=\"enma-incident-{id}.pcapng\"")),
    ];
    Ok((headers, Body::from_stream(pieces)).into_response())
}
