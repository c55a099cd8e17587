// Asks for pages slowly, then faster than app.py can serve them. A third of them bring three files.
async function visit(get) {
  const pending = [];
  for (let n = 0; n < 150; n++) {
    const files = () => n % 3 || Promise.all([1, 2, 3].map((file) => get(`/file/${n}/${file}`)));
    pending.push(get(`/page/${n}`).then(files));
    await new Promise((wake) => setTimeout(wake, (-Math.log(Math.random()) * 1000) / (n < 30 ? 12 : 55)));
  }
  await Promise.all(pending);
  await get("/file/last");
}

if (typeof require !== "undefined") {
  const session = require("node:http2").connect("https://localhost", { rejectUnauthorized: false });
  const get = (path) => new Promise((done) => session.request({ ":path": path }).on("close", done).resume());
  visit(get).then(() => session.close());
}
