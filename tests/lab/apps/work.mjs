// The Node.js twin of work.php, which also holds WebSockets.
// usage: work.mjs ADDRESS MAX_CONNECTIONS [KEY CERTIFICATE]
import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import http from "node:http";
import https from "node:https";

const [address, maxConnections, key, certificate] = process.argv.slice(2);
const cpuMs = () => (process.cpuUsage().user + process.cpuUsage().system) / 1000;

function work(request, response) {
  const query = new URL(request.url, "http://lab").searchParams;
  const spread = 0.5 + Math.random();
  setTimeout(() => {
    for (const until = cpuMs() + query.get("cpu") * spread; cpuMs() < until; );
    response.statusCode = Number(query.get("status") ?? 200);
    response.end("item ".repeat(40 + Math.random() * 560));
  }, query.get("wait") * spread);
}

// Like a chat or a ticker: what the client sends gets no reply, and news comes when it comes.
function pushNews(request, socket) {
  const accept = createHash("sha1")
    .update(`${request.headers["sec-websocket-key"]}258EAFA5-E914-47DA-95CA-C5AB0DC85B11`)
    .digest("base64");
  socket.write(
    "HTTP/1.1 101 Switching Protocols\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n" +
      `Sec-WebSocket-Accept: ${accept}\r\n\r\n`,
  );
  const news = Buffer.concat([Buffer.from([0x81, 100]), Buffer.from("news ".repeat(20))]);
  const timer = setInterval(() => socket.write(news), 3000 + Math.random() * 6000);
  socket.on("close", () => clearInterval(timer));
  socket.on("end", () => socket.end());
  socket.on("error", () => socket.destroy());
  socket.resume();
}

const server = key
  ? https.createServer({ key: readFileSync(key), cert: readFileSync(certificate) }, work)
  : http.createServer(work);
server.on("upgrade", pushNews);
if (Number(maxConnections)) server.maxConnections = Number(maxConnections);
server.listen(key ? 443 : 80, address);
