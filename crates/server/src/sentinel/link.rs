//! One connection from a sentinel to a data node or to another sentinel.

use std::io;

use bytes::{Buf, BytesMut};
use ochre_sentinel::{Address, Input, LinkId, Response};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::sync::mpsc::UnboundedReceiver;

use super::Reporter;
use crate::dial::{Dialled, Source, dial, ip_of};
use crate::tls::Tls;

const READ_SIZE: usize = 8 << 10;

pub(super) async fn run(
    link: LinkId,
    address: Address,
    source: Source,
    tls: Option<Tls>,
    requests: UnboundedReceiver<Vec<u8>>,
    reporter: Reporter,
) {
    let conversation = async {
        let tls = tls.as_ref().map(Tls::connector).transpose()?;
        let Dialled { stream, peer } =
            dial(&source, &address.host, address.port, tls.as_ref()).await?;
        let (local, remote) = (ip_of(&peer.local_address)?, ip_of(&peer.address)?);
        reporter.report(Input::Connected { link, local, remote }).await;
        let (reader, writer) = tokio::io::split(stream);
        tokio::select! {
            outcome = read(link, reader, &reporter) => outcome,
            outcome = write(writer, requests) => outcome,
        }
    };
    if let Err(error) = conversation.await {
        tracing::debug!(%address, %error, "A sentinel's connection has failed");
    }
    reporter.report(Input::Closed(link)).await;
}

async fn read(
    link: LinkId,
    mut from: impl AsyncRead + Unpin,
    reporter: &Reporter,
) -> io::Result<()> {
    let mut buffer = BytesMut::new();
    loop {
        buffer.reserve(READ_SIZE);
        if from.read_buf(&mut buffer).await? == 0 {
            return Ok(());
        }
        while let Some((response, length)) = Response::parse(&buffer).map_err(io::Error::other)? {
            buffer.advance(length);
            reporter.report(Input::Received(link, response)).await;
        }
    }
}

async fn write(
    mut to: impl AsyncWrite + Unpin,
    mut requests: UnboundedReceiver<Vec<u8>>,
) -> io::Result<()> {
    while let Some(mut batch) = requests.recv().await {
        while let Ok(next) = requests.try_recv() {
            batch.extend(next);
        }
        to.write_all(&batch).await?;
        to.flush().await?;
    }
    Ok(())
}
