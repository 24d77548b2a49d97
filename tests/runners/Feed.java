import io.debezium.engine.ChangeEvent;
import io.debezium.engine.DebeziumEngine;
import io.debezium.engine.format.Json;
import java.io.FileOutputStream;
import java.io.FileReader;
import java.nio.charset.StandardCharsets;
import java.util.Map;
import java.util.Properties;
import org.apache.kafka.clients.producer.KafkaProducer;
import org.apache.kafka.clients.producer.ProducerRecord;
import org.apache.kafka.common.serialization.StringSerializer;

/** Runs Debezium: Feed SETTINGS FILE [BROKER TOPIC]. Each message goes to the file and the topic. */
public class Feed {
  public static void main(String[] arguments) throws Exception {
    Properties settings = new Properties();
    settings.load(new FileReader(arguments[0]));
    FileOutputStream file = new FileOutputStream(arguments[1], true);
    KafkaProducer<String, String> kafka = arguments.length < 4 ? null : new KafkaProducer<>(
        Map.<String, Object>of("bootstrap.servers", arguments[2]),
        new StringSerializer(), new StringSerializer());
    DebeziumEngine.ChangeConsumer<ChangeEvent<String, String>> consumer = (events, committer) -> {
      StringBuilder lines = new StringBuilder();
      for (ChangeEvent<String, String> event : events) {
        lines.append(event.value()).append('\n');
        if (kafka != null) {
          kafka.send(new ProducerRecord<>(arguments[3], event.key(), event.value()));
        }
      }
      try {
        if (kafka != null) {
          kafka.flush();
        }
        file.write(lines.toString().getBytes(StandardCharsets.UTF_8));
      } catch (java.io.IOException error) {
        throw new RuntimeException(error);
      }
      if (Boolean.parseBoolean(settings.getProperty("stores.offsets"))) {
        for (ChangeEvent<String, String> event : events) {
          committer.markProcessed(event);
        }
        committer.markBatchFinished();
      }
    };
    DebeziumEngine.create(Json.class).using(settings).notifying(consumer).build().run();
  }
}
