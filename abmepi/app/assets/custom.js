// Solara adds a file of this name to the page. It shows for how long the server has been compiling.
// It asks the server itself, since a tab's session does not answer while one of its steps waits for a kernel.
(async () => {
  const notice = document.createElement("div");
  notice.id = "compiling";
  notice.hidden = true;
  notice.setAttribute("role", "status");
  notice.style.cssText =
    "position: fixed; top: 8px; left: 50%; transform: translateX(-50%); z-index: 10000; padding: 6px 16px;" +
    "border-radius: 4px; background: #fff4d6; color: #222; font: 14px sans-serif; box-shadow: 0 1px 4px #0006";
  document.body.append(notice);
  try {
    for (;;) {
      notice.textContent = await (await fetch("/compiling")).text();
      notice.hidden = !notice.textContent;
      await new Promise((wake) => setTimeout(wake, 500));
    }
  } catch {
    notice.hidden = true; // the server has stopped
  }
})();
